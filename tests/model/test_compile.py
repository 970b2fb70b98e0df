"""`torch.compile` of the whole model, with a backend that needs no C++ compiler."""

import torch

import falcon_x_hf as fx


def test_the_compiled_default_architecture_forecasts_the_same(tiny_default_config):
    torch.manual_seed(0)
    model = fx.FalconXForForecasting(tiny_default_config).eval().requires_grad_(False)
    for weight in model.parameters():
        weight += 0.05 * torch.randn_like(weight)
    values, ids = torch.randn(3, 70).cumsum(1), torch.tensor([0, 0, 1])
    graphs = []

    def counting_backend(graph, example_inputs):
        graphs.append(graph)
        return graph.forward

    try:
        found = torch.compile(model, backend=counting_backend)(values, ids, 20).quantiles
    finally:
        torch.compiler.reset()
    torch.testing.assert_close(found, model(values, ids, 20).quantiles, atol=1e-4, rtol=1e-4)
    assert any("scaled_dot_product_attention" in graph.code for graph in graphs)
