from densecell.cli import main

main()
