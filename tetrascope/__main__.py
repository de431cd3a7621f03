from tetrascope.cli import main

main()
