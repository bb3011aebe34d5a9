from hpcic.cli import main

main()
