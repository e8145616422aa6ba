from hookgate_cli import main

main()
