from fermiscope._cli.main import main

main()
