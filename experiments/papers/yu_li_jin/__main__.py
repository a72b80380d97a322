from experiments.papers.yu_li_jin import main

main()
