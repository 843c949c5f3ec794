from nekboost.cli import main

main(prog_name="nekboost")
