from gridsense_bench.cli import main

main()
