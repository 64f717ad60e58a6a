"""Makes the benchmark's sets from public data that Debian packages, and one from random numbers."""

import gzip
import json
import os
import random
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from tools.benchmark.dataset import UNLIKE_SETS, Dataset

HELD_OUT = 2000
CLUSTERS = 32
Passage = dict[str, Any]


def fashion_images(part: str) -> np.ndarray:
    """Fashion-MNIST, by Zalando Research."""
    packed = Path(f"/usr/share/datasets/fashion-mnist/{part}-images-idx3-ubyte.gz").read_bytes()
    return np.frombuffer(gzip.decompress(packed)[16:], np.uint8).reshape(-1, 28 * 28)


def fashion_labels() -> np.ndarray:
    packed = Path("/usr/share/datasets/fashion-mnist/train-labels-idx1-ubyte.gz").read_bytes()
    return np.frombuffer(gzip.decompress(packed)[8:], np.uint8)


def wordnet() -> Iterator[Passage]:
    """Each sense of Princeton's WordNet, and its longer examples."""
    for part in ("noun", "verb", "adj", "adv"):
        with open(f"/usr/share/wordnet/data.{part}") as lines:
            senses = [line.rstrip("\n") for line in lines if line[0] != " "]
        for sense in senses:
            columns, _, gloss = sense.partition(" | ")
            _, topic, _, _, lemma, *_ = columns.split()
            word = lemma.replace("_", " ")
            meaning = gloss.partition('"')[0].strip("; ")
            texts = [("wordnet", f"{word}: {meaning}")]
            texts += [("example", quote) for quote in re.findall(r'"([^"]{20,})"', gloss)]
            for source, text in texts:
                yield {
                    "text": text,
                    "source": source,
                    "word": word,
                    "part": part,
                    "topic": int(topic),
                }


def gcide() -> Iterator[Passage]:
    """The GNU Collaborative International Dictionary of English, without its markup."""
    labels, pronunciations, braces = r"\[[^\]]*\]", r"\\[^\\]*\\", "[{}]"
    authors, sense_numbers = "--[A-Z].*", r"^\s*\d+\."
    markup = re.compile("|".join([labels, pronunciations, braces, authors, sense_numbers]))
    with gzip.open("/usr/share/dictd/gcide.dict.dz", "rt", errors="replace") as file:
        entries = file.read().split("\n\n")
    word = None
    for entry in entries:
        heading = re.match(r"(\S[^\\\n]*) \\", entry)
        word = heading[1] if heading else word
        plain = (" ".join(markup.sub("", piece).split()) for piece in entry.split("[1913 Webster]"))
        yield from (
            {"text": text[:160], "source": "gcide", "word": word}
            for text in plain
            if word and len(text) >= 30
        )


def dictionary_passages(count: int) -> list[Passage]:
    by_text = {passage["text"]: passage for book in (wordnet, gcide) for passage in book()}
    passages = list(by_text.values())
    random.Random(1).shuffle(passages)
    return passages[:count]


def sentence_embeddings(texts: list[str]) -> np.ndarray:
    """Mean-pooled all-MiniLM-L6-v2 over the first 32 tokens, at unit length."""
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession, SessionOptions
    from tokenizers import Tokenizer

    repository = "Xenova/all-MiniLM-L6-v2"
    options = SessionOptions()
    options.intra_op_num_threads = 1  # Batches run side by side: the runtime's own threads spin.
    session = InferenceSession(hf_hub_download(repository, "onnx/model_quantized.onnx"), options)
    tokenizer = Tokenizer.from_file(hf_hub_download(repository, "tokenizer.json"))
    tokenizer.enable_truncation(32)
    tokenizer.no_padding()
    encoded = [encoding.ids for encoding in tokenizer.encode_batch(texts)]

    def length(row: int) -> int:
        return len(encoded[row])

    def embed(batch: np.ndarray) -> np.ndarray:
        tokens = np.array([encoded[row] for row in batch], np.int64)
        feed = {
            "input_ids": tokens,
            "attention_mask": np.ones_like(tokens),
            "token_type_ids": np.zeros_like(tokens),
        }
        return np.asarray(session.run(None, feed)[0].mean(axis=1))

    batches = []
    for _, group in groupby(sorted(range(len(texts)), key=length), length):
        rows = np.fromiter(group, int)
        batches += np.split(rows, range(32, len(rows), 32))
    pooled = np.zeros((len(texts), 384), np.float32)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for done, vectors in enumerate(pool.map(embed, batches)):
            pooled[batches[done]] = vectors
            if done % 500 == 0:
                print(f"embedded {done} of {len(batches)} batches", flush=True)
    return pooled / np.linalg.norm(pooled, axis=1)[:, None]


def wallpapers() -> Iterator[np.ndarray]:
    """The MATE and KDE projects' wallpapers, in grey."""
    import cv2

    share = Path("/usr/share")
    patterns = ("backgrounds/mate/nature/*.jpg", "wallpapers/*/contents/images/2560x1600.jpg")
    for photo in sorted(path for pattern in patterns for path in share.glob(pattern)):
        yield cv2.imread(str(photo), cv2.IMREAD_GRAYSCALE)


def sift(picture: np.ndarray, most: int) -> np.ndarray:
    import cv2

    detector = cv2.SIFT_create(nfeatures=most, contrastThreshold=0.002)
    return np.asarray(detector.detectAndCompute(picture, None)[1])


def wallpaper_descriptors() -> np.ndarray:
    """SIFT descriptors of the wallpapers, shuffled."""
    return np.random.default_rng(1).permutation(
        np.vstack([sift(grey, 100_000) for grey in wallpapers()])
    )


def root_sift_descriptors(rows: int) -> np.ndarray:
    """RootSIFT descriptors of the wallpapers at many scales, shuffled. They are no whole numbers.

    SIFT finds much the same descriptors at a nearby scale. So each scale also has its own choice of
    mirroring and of positive or negative, and each four of them their own aspect ratio.
    """
    import cv2

    found: list[np.ndarray] = []
    step = 0
    while sum(map(len, found)) < rows:
        scale, aspect = 0.8 + 0.06 * (step % 4), 1.3 ** (step // 4)
        for grey in wallpapers():
            picture = cv2.resize(grey, None, fx=scale, fy=scale * aspect)
            picture = cv2.flip(picture, 1) if step & 1 else picture
            found.append(sift(255 - picture if step & 2 else picture, 0).astype(np.uint8))
        step += 1
        print(f"described {sum(map(len, found))} of {rows}", flush=True)
    counts = np.vstack(found)
    roots = counts[np.random.default_rng(1).permutation(len(counts))[:rows]].astype(np.float32)
    roots /= np.maximum(roots.sum(axis=1, keepdims=True), 1)
    return np.sqrt(roots, out=roots)


def language_model_vectors(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the queries of one of UNLIKE_SETS. The model reads WordNet's examples."""
    from tools.benchmark.language_model import LanguageModel

    sentences = [passage["text"] for passage in wordnet() if passage["source"] == "example"]
    random.Random(3).shuffle(sentences)
    model = LanguageModel(sentences)
    return model.token_set(HELD_OUT) if name == "tokens" else model.attention_set(50_000, HELD_OUT)


def synthetic_vectors(rows: int) -> np.ndarray:
    """Points of 128 dimensions that lie near a space of 16, as embeddings lie near a small one."""
    random_numbers = np.random.default_rng(1)
    spanned = random_numbers.normal(size=(rows, 16)) @ random_numbers.normal(size=(16, 128))
    return np.asarray(spanned + random_numbers.normal(scale=0.5, size=spanned.shape), np.float32)


def ordered_by_cluster(vectors: np.ndarray) -> np.ndarray:
    import faiss

    clusters = faiss.Kmeans(vectors.shape[1], CLUSTERS, seed=1)
    clusters.train(vectors)
    return vectors[np.argsort(clusters.assign(vectors)[1], kind="stable")]


def obtain(name: str) -> Dataset:
    """Makes the set unless it is in the cache.

    NAME-30k is the first 30,000 rows of NAME, and NAME-clustered all of them, ordered by cluster.
    """
    data = Dataset(name)
    if data.truth_file.exists():
        return data
    print(f"making {name}", flush=True)
    if part := re.fullmatch(r"(.*)-(\d+)k", name):
        whole = obtain(part[1])
        data.write(whole.base()[: int(part[2]) * 1000], whole.queries())
    elif name.endswith("-clustered"):
        whole = obtain(name.removesuffix("-clustered"))
        data.write(ordered_by_cluster(np.array(whole.base())), whole.queries())
    elif name == "fashion":
        data.write(fashion_images("train"), fashion_images("t10k")[:HELD_OUT])
    elif name == "synthetic":
        vectors = synthetic_vectors(HELD_OUT + 50_000)
        data.write(vectors[HELD_OUT:], vectors[:HELD_OUT])
    elif name in UNLIKE_SETS:
        base, asked = language_model_vectors(name)
        queries, sample = np.split(asked, 2)
        data.write(base, queries, sample)
    elif name == "photos":
        descriptors = wallpaper_descriptors()
        data.write(descriptors[HELD_OUT : HELD_OUT + 1_000_000], descriptors[:HELD_OUT])
    elif name == "rootsift":
        descriptors = root_sift_descriptors(HELD_OUT + 10_000_000)
        data.write(descriptors[HELD_OUT:], descriptors[:HELD_OUT])
    else:
        passages = dictionary_passages(HELD_OUT + 300_000)
        vectors = sentence_embeddings([passage["text"] for passage in passages])
        data.folder.mkdir(parents=True, exist_ok=True)
        payloads = "".join(f"{json.dumps(passage)}\n" for passage in passages[HELD_OUT:])
        (data.folder / "payloads.jsonl").write_text(payloads)
        data.write(vectors[HELD_OUT:], vectors[:HELD_OUT])
    return data
