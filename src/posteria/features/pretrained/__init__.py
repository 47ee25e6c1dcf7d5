"""Pretrained encoders. Their published weights become an ONNX graph, which ONNX Runtime runs."""
