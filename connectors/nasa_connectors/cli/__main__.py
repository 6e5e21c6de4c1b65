from nasa_connectors.cli import main

main()
