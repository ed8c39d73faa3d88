"""The trained forecaster as an ONNX graph."""

from collections.abc import Sequence

from onnx import TensorProto, checker, helper, numpy_helper

from detectors.arrays import Singles

# Both are old enough for every onnxruntime since 1.13, whatever the onnx package would write by itself.
_OPSET = 17
_IR_VERSION = 8


def export_forecaster(weights: Sequence[tuple[Singles, Singles]], window: int, channels: int) -> bytes:
    tensors = []
    for layer, (matrix, bias) in enumerate(weights):
        if layer < 2:
            # Trained as (tap × input, output); ONNX convolutions want (output, input, tap).
            inputs = len(weights[0][1]) if layer else channels
            matrix = matrix.reshape(-1, inputs, len(bias)).transpose(2, 1, 0)
        tensors += [numpy_helper.from_array(matrix, f"w{layer}"), numpy_helper.from_array(bias, f"b{layer}")]
    node = helper.make_node
    nodes = [
        node("Transpose", ["windows"], ["channels_first"], perm=[0, 2, 1]),
        node("Conv", ["channels_first", "w0", "b0"], ["conv0"], pads=[1, 1]),
        node("Relu", ["conv0"], ["relu0"]),
        node("Conv", ["relu0", "w1", "b1"], ["conv1"], pads=[1, 1]),
        node("Relu", ["conv1"], ["relu1"]),
        node("MaxPool", ["relu1"], ["pooled"], kernel_shape=[2], strides=[2]),
        node("Transpose", ["pooled"], ["steps_first"], perm=[0, 2, 1]),
        node("Flatten", ["steps_first"], ["flat"]),
        node("Gemm", ["flat", "w2", "b2"], ["dense2"]),
        node("Relu", ["dense2"], ["relu2"]),
        node("Gemm", ["relu2", "w3", "b3"], ["dense3"]),
        node("Relu", ["dense3"], ["relu3"]),
        node("Gemm", ["relu3", "w4", "b4"], ["forecast"]),
    ]
    graph = helper.make_graph(
        nodes,
        "prolego",
        [helper.make_tensor_value_info("windows", TensorProto.FLOAT, ["batch", window, channels])],
        [helper.make_tensor_value_info("forecast", TensorProto.FLOAT, ["batch", len(weights[-1][1])])],
        tensors,
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)
    checker.check_model(model)
    return bytes(model.SerializeToString())
