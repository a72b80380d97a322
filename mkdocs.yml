site_name: bayesvar
site_description: Bayesian Value-at-Risk forecasts and backtests
strict: true
use_directory_urls: false # so that the built site opens from a folder
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocs-jupyter: { include: ["*.ipynb"] }
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - index.md
  - Tutorial: tutorial.md
  - How to:
      - Measure a book's risk: book.md
      - Choose a model: choosing.md
      - Read your files: input-files.md
      - Score any forecasts: evaluation.md
      - Make reports and plots: report.md
      - Run a morning job, or resume: saved-formats.md
      - Run a Monte Carlo study: studies.md
      - Write a model or a prior: custom-models.md
      - Use GPUs and clusters: gpus-and-clusters.md
      - Come from other software: migrating.md
  - Explanations:
      - caviar-models.md
      - volatility-models.md
      - empirical-models.md
      - Shortfall, horizons and units: shortfall-and-horizons.md
      - spillovers.md
      - inference.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - command-line.md
      - python.md
      - api.md
      - glossary.md
      - bibliography.md
  - Notebooks:
      - notebooks/1-first-forecast.ipynb
      - notebooks/2-diagnostics-and-calibration.ipynb
      - notebooks/3-your-own-model.ipynb
      - notebooks/4-monte-carlo-study.ipynb
