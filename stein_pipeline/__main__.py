from stein_pipeline.cli import main

main(prog_name="stein-pipeline")
