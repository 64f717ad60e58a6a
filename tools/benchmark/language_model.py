"""Vectors from inside DistilGPT2, by Hugging Face, whose queries are unlike their rows.

A transformer searches by inner product twice: each attention head compares a query with the keys of
earlier positions, and the last layer compares its state with every token's embedding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer

REPOSITORY = "distilbert/distilgpt2"
LAYERS, HEADS = 6, 12
WINDOW_TOKENS = 128
# The states at a window's first positions are outliers, and are left out.
KEPT_POSITIONS = 125
SENTENCES_PER_WINDOW = 20
ATTENTION_LAYER, ATTENTION_HEAD = 2, 9


@dataclass(frozen=True)
class Activations:
    """One layer's values for a window. Queries and keys are [head][position][64]."""

    queries: np.ndarray
    keys: np.ndarray
    output: np.ndarray


def softmax(scores: np.ndarray) -> np.ndarray:
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def gelu(values: np.ndarray) -> np.ndarray:
    inner = (2 / np.pi) ** 0.5 * values * (1 + 0.044715 * values * values)
    return np.asarray(0.5 * values * (1 + np.tanh(inner)))


class LanguageModel:
    def __init__(self, sentences: list[str]) -> None:
        stored = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))
        self.tensors = {name.removeprefix("transformer."): each for name, each in stored.items()}
        self.tokenizer = Tokenizer.from_file(hf_hub_download(REPOSITORY, "tokenizer.json"))
        self.sentences = sentences

    def token_set(self, queries: int) -> tuple[np.ndarray, np.ndarray]:
        """Every token's embedding, and that many final states."""
        states = []
        for window in self._windows(queries // KEPT_POSITIONS):
            *_, last = self._run(window)
            states.append(self._layer_norm(last.output, "ln_f")[-KEPT_POSITIONS:])
        return self.tensors["wte.weight"], np.vstack(states)

    def attention_set(self, rows: int, queries: int) -> tuple[np.ndarray, np.ndarray]:
        """One head's keys, and its queries from other windows."""
        asking = queries // KEPT_POSITIONS
        vectors = []
        for number, window in enumerate(self._windows(asking + rows // KEPT_POSITIONS)):
            (layer,) = islice(self._run(window), ATTENTION_LAYER, ATTENTION_LAYER + 1)
            by_head = layer.queries if number < asking else layer.keys
            vectors.append(np.array(by_head[ATTENTION_HEAD, -KEPT_POSITIONS:]))
        return np.vstack(vectors[asking:]), np.vstack(vectors[:asking])

    def _windows(self, count: int) -> np.ndarray:
        text = ". ".join(self.sentences[: count * SENTENCES_PER_WINDOW])
        return np.reshape(self.tokenizer.encode(text).ids[: count * WINDOW_TOKENS], (count, -1))

    def _dense(self, values: np.ndarray, name: str) -> np.ndarray:
        return np.asarray(values @ self.tensors[name + ".weight"] + self.tensors[name + ".bias"])

    def _layer_norm(self, values: np.ndarray, name: str) -> np.ndarray:
        centred = values - values.mean(axis=1, keepdims=True)
        scaled = centred / np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + 1e-5)
        return np.asarray(scaled * self.tensors[name + ".weight"] + self.tensors[name + ".bias"])

    def _run(self, window: np.ndarray) -> Iterator[Activations]:
        state = self.tensors["wte.weight"][window] + self.tensors["wpe.weight"][:WINDOW_TOKENS]
        is_visible = np.tri(WINDOW_TOKENS, dtype=bool)
        for layer in range(LAYERS):
            block = f"h.{layer}."
            projected = self._dense(self._layer_norm(state, block + "ln_1"), block + "attn.c_attn")
            queries, keys, values = (
                np.stack(np.hsplit(part, HEADS)) for part in np.hsplit(projected, 3)
            )
            scores = queries @ keys.swapaxes(1, 2) / keys.shape[2] ** 0.5
            attended = softmax(np.where(is_visible, scores, -np.inf)) @ values
            state = state + self._dense(np.hstack([*attended]), block + "attn.c_proj")
            hidden = self._dense(self._layer_norm(state, block + "ln_2"), block + "mlp.c_fc")
            state = state + self._dense(gelu(hidden), block + "mlp.c_proj")
            yield Activations(queries, keys, state)
