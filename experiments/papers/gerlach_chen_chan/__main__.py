from experiments.papers.gerlach_chen_chan import main

main()
