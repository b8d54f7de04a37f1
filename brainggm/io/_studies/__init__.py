"""Finding a study's runs, in a manifest or a pipeline's folder."""
