# The hooks run the project's own linters, so they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ./run ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ./run ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: lint-imports
        name: import layers
        entry: ./run lint-imports
        language: system
        files: ^(bayesvar/|pyproject\.toml)
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: ./run mypy
        language: system
        files: ^(bayesvar/|pyproject\.toml)
        pass_filenames: false
