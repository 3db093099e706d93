from neurotide.cli import main

main()
