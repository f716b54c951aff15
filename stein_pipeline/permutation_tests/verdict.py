from stein_pipeline.answers.on_data import verdict as verdict  # SHIM
