import pytest
import torch

from edgemarl.algorithms.common.placement.sparse import sparse_product
from edgemarl.algorithms.common.placement.stacked import StackedNetwork


@pytest.mark.parametrize("inputs", [20, 600])
def test_values_and_gradients_are_those_of_separate_dense_networks(inputs):
    torch.manual_seed(0)
    network = StackedNetwork(3, [inputs, 8, 5], sigmoid=True)
    seen = torch.randint(1, 4, (3, 4, inputs)) * (torch.rand(3, 4, inputs) < 0.1).float()
    seen[:, -1] = seen[1] = 0
    (first, second), (first_bias, second_bias) = network.weights, network.biases
    plain = torch.stack(
        [((seen[m] @ first[m] + first_bias[m]).relu() @ second[m] + second_bias[m]).sigmoid() for m in range(3)]
    )
    torch.testing.assert_close(network(seen), plain)
    torch.testing.assert_close(network(seen[2:], slice(2, 3)), plain[2:])
    gradients = [torch.autograd.grad(q.square().sum(), list(network.parameters())) for q in (network(seen), plain)]
    torch.testing.assert_close(*gradients)


def test_leaving_out_silent_units_changes_neither_values_nor_gradients():
    torch.manual_seed(0)
    network, inputs = StackedNetwork(2, [5, 600, 3], sigmoid=False), torch.rand(2, 4, 5)
    network.biases[0].data[..., 100:] = -9
    (first, second), (first_bias, second_bias) = network.weights, network.biases
    plain, lean = (inputs @ first + first_bias).relu() @ second + second_bias, network(inputs)
    torch.testing.assert_close(lean, plain)
    torch.testing.assert_close(
        *(torch.autograd.grad(values.sum(), [*network.parameters()]) for values in (lean, plain))
    )


@pytest.mark.parametrize("silent", [0, 17, 20])
def test_sparse_product_has_the_gradient_of_a_dense_one_however_many_units_are_silent(silent):
    torch.manual_seed(0)
    inputs = torch.randint(1, 4, (2, 9, 50)) * (torch.rand(2, 9, 50) < 0.3).float()
    weight, gradient = torch.randn(2, 50, 20, requires_grad=True), torch.randn(2, 9, 20)
    gradient[..., torch.randperm(20)[:silent]] = 0
    sparse, dense = sparse_product(inputs, weight), inputs @ weight
    torch.testing.assert_close(sparse, dense)
    torch.testing.assert_close(*(torch.autograd.grad(values, weight, gradient) for values in (sparse, dense)))


@pytest.mark.parametrize("width", [7, 600])
def test_chosen_outputs_have_the_values_and_gradients_of_the_whole_layer(width):
    torch.manual_seed(0)
    network, inputs = StackedNetwork(2, [5, 8, width], sigmoid=True), torch.rand(2, 4, 5)
    outputs = torch.tensor([[0, 6, 6, 2], [3, 0, 1, width - 1]])[..., None]
    few, whole = network.chosen(inputs, outputs), network(inputs).gather(-1, outputs)[..., 0]
    torch.testing.assert_close(few, whole)
    torch.testing.assert_close(*(torch.autograd.grad(q.square().sum(), [*network.parameters()]) for q in (few, whole)))


def test_wide_inputs_that_come_from_another_network_get_their_gradient():
    torch.manual_seed(0)
    network, hidden = StackedNetwork(1, [600, 3], sigmoid=False), torch.rand(1, 4, 600, requires_grad=True)
    (gradient,) = torch.autograd.grad(network(hidden).sum(), hidden)
    torch.testing.assert_close(gradient, network.weights[0].sum(dim=-1)[:, None].expand(1, 4, 600))
