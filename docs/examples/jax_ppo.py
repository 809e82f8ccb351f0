"""PPO wholly in JAX: five seeds train at once under one `vmap`, and `compare` scores them.

python docs/examples/jax_ppo.py 2oo3

It takes any scenario with counted actions, and needs the extra `jax`.
"""

import sys
import time
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries import optimizers

import cbm_gym
from cbm_gym.envs import make_jax

COPIES, ROLLOUT, EPOCHS, MINIBATCHES, HIDDEN = 256, 32, 3, 8, (64, 64)
LEARNING_RATE, MAX_DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY = 0.005, 0.95, 0.6, 0.2, 0.02


def new_network(key, inputs, outputs):
    """An MLP as a list of (weights, bias). The last layer starts near zero."""
    shapes = list(pairwise([inputs, *HIDDEN, outputs]))
    scales = [2**0.5] * len(HIDDEN) + [0.01]
    # Orthogonal weights can deadlock under vmap on a CPU, so these are normal, of the same size.
    return [
        (scale / max(shape) ** 0.5 * jax.random.normal(own_key, shape), jnp.zeros(shape[1]))
        for own_key, shape, scale in zip(jax.random.split(key, 3), shapes, scales, strict=True)
    ]


def forward(network, observations):
    """The network's outputs. It runs on NumPy arrays too."""
    signal = 4 * observations - 2
    for weights, bias in network[:-1]:
        signal = signal @ weights + bias
        signal = signal.__array_namespace__().where(signal > 0, signal, 0)
    weights, bias = network[-1]
    return signal @ weights + bias


def log_probabilities(actor, observations, actions):
    """Those of the actions taken, and those of all actions."""
    every = jax.nn.log_softmax(forward(actor, observations))
    return jnp.take_along_axis(every, actions[..., None], axis=-1)[..., 0], every


def loss(networks, batch):
    """The clipped objective of Schulman et al. (2017), with a value loss and an entropy bonus."""
    (actor, critic), (observations, actions, old, advantages, returns) = networks, batch
    new, every = log_probabilities(actor, observations, actions)
    ratio, advantages = jnp.exp(new - old), jax.nn.standardize(advantages)
    gain = jnp.minimum(ratio * advantages, jnp.clip(ratio, 1 - CLIP, 1 + CLIP) * advantages)
    entropy = -(jnp.exp(every) * every).sum(axis=-1)
    error = forward(critic, observations)[:, 0] - returns
    return jnp.mean(0.5 * error**2 - gain - ENTROPY * entropy)


def make_train(scenario, steps):
    """A pure function from a key to an actor that was trained for about so many steps."""
    # The task never terminates, so without a horizon every step bootstraps from the next one.
    env, params = make_jax(scenario, horizon=None)
    discount, updates = min(env.discount, MAX_DISCOUNT), max(steps // (COPIES * ROLLOUT), 1)
    last = updates * EPOCHS * MINIBATCHES
    start, apply, networks_of = optimizers.adam(lambda count: LEARNING_RATE * (1 - count / last))

    def collect(actor, carry, key):
        def period(carry, key):
            (observations, states), (choice, wear) = carry, jax.random.split(key)
            actions = jax.random.categorical(choice, forward(actor, observations))
            step = jax.vmap(env.step, (0, 0, 0, None))
            *carry, rewards, _, _, _ = step(jax.random.split(wear, COPIES), states, actions, params)
            return tuple(carry), (observations, actions, rewards)

        return jax.lax.scan(period, carry, jax.random.split(key, ROLLOUT))

    def gae(errors):
        def earlier(later, error):
            advantage = error + discount * GAE_LAMBDA * later
            return advantage, advantage

        return jax.lax.scan(earlier, jnp.zeros(COPIES), errors, reverse=True)[1]

    def descend(learner, batch):
        count, optimiser = learner
        gradient = optimizers.clip_grads(jax.grad(loss)(networks_of(optimiser), batch), 0.5)
        return (count + 1, apply(count, gradient, optimiser)), None

    def update(carry, key):
        (learner, systems), (rollout_key, order_key) = carry, jax.random.split(key)
        actor, critic = networks_of(learner[1])
        systems, (observations, actions, rewards) = collect(actor, systems, rollout_key)
        values = forward(critic, jnp.concatenate([observations, systems[0][None]]))[..., 0]
        # In a task without end, shifting and scaling the rewards leaves the best policy as it is.
        rewards = (rewards - rewards.mean()) / rewards.std()
        advantages = gae(rewards + discount * values[1:] - values[:-1])
        old, _ = log_probabilities(actor, observations, actions)
        data = (observations, actions, old, advantages, advantages + values[:-1])
        rows = jnp.tile(jnp.arange(ROLLOUT * COPIES), (EPOCHS, 1))
        rows = jax.random.permutation(order_key, rows, axis=1, independent=True)
        rows = rows.reshape(EPOCHS * MINIBATCHES, -1)
        batches = jax.tree.map(lambda array: jax.lax.collapse(array, 0, 2)[rows], data)
        return (jax.lax.scan(descend, learner, batches)[0], systems), None

    def train(key):
        actor_key, critic_key, reset_key, key = jax.random.split(key, 4)
        n = env.scenario.n
        networks = new_network(actor_key, n, env.num_actions), new_network(critic_key, n, 1)
        systems = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, COPIES), params)
        carry = (0, start(networks)), systems
        ((_, optimiser), _), _ = jax.lax.scan(update, carry, jax.random.split(key, updates))
        return networks_of(optimiser)[0]

    return train


def greedy(actors, seed):
    """One seed's policy, which maps a batch of observations to a batch of actions."""
    actor = jax.tree.map(lambda array: np.asarray(array[seed]), actors)
    return lambda observations: forward(actor, observations).argmax(axis=-1)


def main(scenario="2oo3", seeds=5, steps=1_000_000, **options):
    keys, began = jax.random.split(jax.random.key(0), seeds), time.process_time()
    train = jax.jit(jax.vmap(make_train(scenario, steps))).lower(keys).compile()
    compiled = time.process_time()
    actors = jax.block_until_ready(train(keys))
    each = (time.process_time() - compiled) / seeds
    print(f"Compiling took {compiled - began:.0f} s of CPU, and training {each:.1f} s a seed.")
    policies = [greedy(actors, seed) for seed in range(seeds)]
    return cbm_gym.compare(scenario, {"PPO in JAX": policies}, **options)


if __name__ == "__main__":
    row = main(*sys.argv[1:2], out="results/jax-ppo")["scenarios"][0]["policies"][-1]
    print(f"Gap {row['gap']:.2%} ± {row['gap_error']:.2%}; see results/jax-ppo/report.html.")
