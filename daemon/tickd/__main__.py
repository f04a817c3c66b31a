from tickd.cli import main

main()
