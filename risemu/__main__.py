from risemu.cli import main

main()
