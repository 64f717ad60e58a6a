"""Embeds WordNet's 2,573 definitions of food, imports them, and answers a question in plain words.

apt-get install wordnet-base
pip install onnxruntime 'tokenizers<1' huggingface_hub
python ask_about_food.py "a flat Italian bread baked with tomato and cheese"

It uses the cluster at $GORGEOUS_COORDINATOR, or else the local one. WordNet is by Princeton
University, and the model is all-MiniLM-L6-v2 from Sentence Transformers.
"""

import argparse

import gorgeous
import numpy as np
from huggingface_hub import hf_hub_download
from onnxruntime import InferenceSession, SessionOptions
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"
FOOD_TOPIC = "13"
PASSAGE = "{name}: {definition}"


def food_passages() -> list[dict[str, str]]:
    with open("/usr/share/wordnet/data.noun") as lines:
        senses = [line.split(" | ") for line in lines if line.split(" ")[1] == FOOD_TOPIC]
    return [
        {"name": head.split()[4].replace("_", " "), "definition": gloss.strip()}
        for head, gloss in senses
    ]


class Embedder:
    def __init__(self) -> None:
        options = SessionOptions()
        options.intra_op_num_threads = 1  # The texts are too short to share out.
        self.model = InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"), options)
        self.tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self.tokenizer.no_padding()

    def embed(self, text: str) -> np.ndarray:
        ids = np.array([self.tokenizer.encode(text).ids])
        inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        return self.model.run(None, inputs)[0][0].mean(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Finds foods by their description.")
    parser.add_argument("question")
    question = parser.parse_args().question
    embedder = Embedder()

    client = gorgeous.connect()
    food = client.collection("food")
    if food.name not in (collection.name for collection in client.list_collections()):
        passages = food_passages()
        vectors = [embedder.embed(PASSAGE.format_map(passage)) for passage in passages]
        food.import_vectors(vectors, payloads=passages, metric="cosine")

    for hit in food.search(embedder.embed(question), k=3):
        print(f"{hit.distance:.2f}  {PASSAGE.format_map(hit.payload or {})}")


if __name__ == "__main__":
    main()
