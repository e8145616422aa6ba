# `sam build` runs this. build_layer.py says why the layer has a build of its own.
build-VerifierLayer:
	python3.13 build_layer.py "$(ARTIFACTS_DIR)"
