from experiments.papers.engle_manganelli import main

main()
