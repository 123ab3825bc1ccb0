"""The arithmetic of Stable-Baselines3's default PPO in numpy, for several seeds side by side.

With networks this small, nearly all of `PPO.learn` is the overhead of torch's calls. This takes
each model's own first weights, settings and random numbers, and so repeats its run up to rounding,
which tests/agents/learning/test_stock_training.py checks. `stock_agents.py --numpy` uses it.
"""

import numpy as np
import torch


class SideBySide:
    """Trains new `PPO("MlpPolicy")` models of one env each, whose episodes are not truncated.

    Every array has the model as its first axis. Hidden layers have the actor and the critic next.

    :param models: their weights are updated after each call of `learn`
    :param random_states: for each, the result of `random_state` just after it was built
    :param envs: a vector env with same-step autoreset, with an env for each model
    :param seeds: the first seed of each of those envs
    """

    def __init__(self, models, random_states, envs, seeds):
        self.models = models
        self.envs = envs
        self.noises, self.shufflers = zip(*random_states, strict=True)
        self.observations, _ = envs.reset(seed=seeds)

        first = [[np.stack([x.detach() for x in part]) for part in _parts(m)] for m in models]
        self.flat = np.array([np.concatenate([x.ravel() for x in own]) for own in first])
        self.gradient, self.momentum, self.variance = (np.zeros_like(self.flat) for _ in range(3))
        self.weights = _views(self.flat, first[0])
        self.gradients = _views(self.gradient, first[0])
        self.updates = 0

    def learn(self, steps):
        """Take at least `steps` more steps in each env, in whole rollouts."""
        ppo = self.models[0]
        rows = np.arange(len(self.models))[:, None]
        rollouts = -(-steps // ppo.n_steps)
        for _ in range(rollouts):
            rollout = self._collect()
            for _ in range(ppo.n_epochs):
                order = np.array([own.permutation(ppo.n_steps) for own in self.shufflers])
                shuffled = [column[rows, order] for column in rollout]
                for first in range(0, ppo.n_steps, ppo.batch_size):
                    self._differentiate(*(x[:, first : first + ppo.batch_size] for x in shuffled))
                    self._descend()
        for i, model in enumerate(self.models):
            model.num_timesteps += rollouts * ppo.n_steps
            for part, weights in zip(_parts(model), self.weights, strict=True):
                for tensor, values in zip(part, weights[i], strict=True):
                    tensor.data.copy_(torch.from_numpy(values))

    def _forward(self, observations):
        """Both hidden layers, the mean action and the value."""
        w1, b1, w2, b2, actor, actor_bias, critic, critic_bias, _ = self.weights
        first = np.tanh(observations[:, None] @ w1 + b1[:, :, None])
        second = np.tanh(first @ w2 + b2[:, :, None])
        values = (second[:, 1] @ critic[:, 0] + critic_bias)[..., 0]
        return first, second, second[:, 0] @ actor[:, 0] + actor_bias, values

    def _collect(self):
        """A rollout's observations, actions, log probabilities, advantages and returns."""
        ppo = self.models[0]
        log_std = self.weights[-1]
        shape = (1, log_std.shape[-1])
        draws = [[torch.randn(shape, generator=g) for _ in range(ppo.n_steps)] for g in self.noises]
        noise = np.array([torch.cat(own).numpy() for own in draws])
        offsets = np.exp(log_std) * noise
        steps = []
        for t in range(ppo.n_steps):
            seen = self.observations
            *_, means, values = self._forward(seen[:, None])
            actions = means[:, 0] + offsets[:, t]
            self.observations, rewards, ended, _, _ = self.envs.step(actions.clip(-1, 1))
            steps.append((seen, actions, values[:, 0], rewards, ended))
        seen, actions, values, rewards, ended = (np.stack(x, 1) for x in zip(*steps, strict=True))

        following = np.hstack([values[:, 1:], self._forward(self.observations[:, None])[-1]])
        advantages = (rewards + ppo.gamma * ~ended * following - values).astype(np.float32)
        carried = ppo.gamma * ppo.gae_lambda * ~ended
        for t in reversed(range(ppo.n_steps - 1)):
            advantages[:, t] += carried[:, t] * advantages[:, t + 1]
        return seen, actions, (-(noise**2) / 2 - log_std).sum(2), advantages, advantages + values

    def _differentiate(self, seen, actions, old_log_probabilities, advantages, returns):
        """Set `gradient` to that of PPO's loss on a minibatch."""
        ppo = self.models[0]
        _, _, w2, _, actor, _, critic, _, log_std = self.weights
        size = seen.shape[1]
        first, second, means, values = self._forward(seen)
        advantages = advantages - advantages.sum(1, keepdims=True) / size
        advantages /= np.sqrt((advantages**2).sum(1, keepdims=True) / (size - 1)) + 1e-8
        noise = (actions - means) * np.exp(-log_std)
        ratios = np.exp((-(noise**2) / 2 - log_std).sum(2) - old_log_probabilities)
        is_unclipped = (ratios - 1) * np.sign(advantages) < ppo.clip_range(1.0)

        # Each is the derivative of the loss by what it names.
        by_log_probability = (-advantages * ratios * is_unclipped / size)[..., None]
        by_mean = by_log_probability * noise * np.exp(-log_std)
        by_value = (2 * ppo.vf_coef / size * (values - returns))[..., None]
        by_second = 1 - second**2
        by_second[:, 0] *= by_mean @ actor[:, 0].swapaxes(1, 2)
        by_second[:, 1] *= by_value * critic[..., 0]
        by_first = (by_second @ w2.swapaxes(2, 3)) * (1 - first**2)
        layers = [
            (seen[:, None], by_first),
            (first, by_second),
            (second[:, :1], by_mean[:, None]),
            (second[:, 1:], by_value[:, None]),
        ]
        for k, (inputs, by_output) in enumerate(layers):
            self.gradients[2 * k][:] = inputs.swapaxes(2, 3) @ by_output
            self.gradients[2 * k + 1][:] = by_output.sum(2)
        self.gradients[-1][:] = (by_log_probability * (noise**2 - 1)).sum(1, keepdims=True)

    def _descend(self):
        """Clip the gradient's norm, and take a step of Adam."""
        ppo = self.models[0]
        adam = ppo.policy.optimizer.defaults
        beta1, beta2 = adam["betas"]
        gradient = self.gradient
        norms = np.sqrt(np.einsum("ij,ij->i", gradient, gradient))[:, None]
        gradient *= np.minimum(ppo.max_grad_norm / (norms + 1e-6), 1)
        self.updates += 1
        self.momentum += (1 - beta1) * (gradient - self.momentum)
        self.variance += (1 - beta2) * (gradient**2 - self.variance)
        deviation = np.sqrt(self.variance / (1 - beta2**self.updates)) + adam["eps"]
        self.flat -= adam["lr"] / (1 - beta1**self.updates) * self.momentum / deviation


def random_state():
    """Copies of the global generators from which a model explores and shuffles."""
    shuffler = np.random.RandomState()
    shuffler.set_state(np.random.get_state())  # noqa: NPY002
    return torch.Generator().set_state(torch.get_rng_state()), shuffler


def _parts(model):
    """A model's parameters, in groups of one shape. Each matrix is by input and output."""
    policy = model.policy
    networks = policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net
    layers = [[network[k] for network in networks] for k in (0, 2)]
    for group in (*layers, [policy.action_net], [policy.value_net]):
        yield [layer.weight.T for layer in group]
        yield [layer.bias for layer in group]
    yield [policy.log_std]


def _views(flat, like):
    """The columns of `flat`, cut into arrays with the shapes of `like` for each model."""
    cuts = np.cumsum([x.size for x in like])[:-1]
    pieces = np.split(flat, cuts, axis=1)
    return [piece.reshape(len(flat), *x.shape) for piece, x in zip(pieces, like, strict=True)]
