"""A SigLIP of two layers with random weights, in Hugging Face's layout, and its equations."""

import json

import numpy as np
from safetensors.numpy import save_file
from scipy.special import softmax
from tokenizers import Tokenizer, models, pre_tokenizers, processors

WIDTH, HEADS, LENGTH = 16, 2, 8
WORDS = ["<pad>", "<eos>", "<unk>", "a", "photo", "of", ".", ",", "red", "green", "blue"]


def save(folder):
    rng, square = np.random.default_rng(0), (WIDTH, WIDTH)
    perceptron = {"mlp.fc1": (24, WIDTH), "mlp.fc2": (WIDTH, 24)}
    block = {f"self_attn.{name}_proj": square for name in ("q", "k", "v", "out")}
    block |= perceptron | {"layer_norm1": (WIDTH,), "layer_norm2": (WIDTH,)}
    layers = {
        f"{tower}_model.encoder.layers.{number}.{name}": shape
        for tower in ("vision", "text")
        for number in range(2)
        for name, shape in block.items()
    }
    head = perceptron | {"attention.out_proj": square, "layernorm": (WIDTH,)}
    layers |= {f"vision_model.head.{name}": shape for name, shape in head.items()}
    layers |= {
        "vision_model.embeddings.patch_embedding": (WIDTH, 3, 4, 4),
        "vision_model.post_layernorm": (WIDTH,),
        "text_model.final_layer_norm": (WIDTH,),
        "text_model.head": square,
    }
    shapes = {f"{name}.weight": shape for name, shape in layers.items()}
    shapes |= {f"{name}.bias": shape[:1] for name, shape in layers.items()}
    shapes |= {
        "vision_model.embeddings.position_embedding.weight": (16, WIDTH),
        "vision_model.head.probe": (1, 1, WIDTH),
        "vision_model.head.attention.in_proj_weight": (3 * WIDTH, WIDTH),
        "vision_model.head.attention.in_proj_bias": (3 * WIDTH,),
        "text_model.embeddings.position_embedding.weight": (LENGTH, WIDTH),
        "text_model.embeddings.token_embedding.weight": (len(WORDS), WIDTH),
        "logit_bias": (1,),
    }
    weights = {
        name: (0.3 * rng.standard_normal(shape) + ("norm" in name and "weight" in name)).astype(
            "f4"
        )
        for name, shape in shapes.items()
    } | {"logit_scale": np.float32([4.0])}
    folder.mkdir(parents=True, exist_ok=True)
    save_file(weights, folder / "model.safetensors")
    sizes = {"hidden_size": WIDTH, "intermediate_size": 24, "num_hidden_layers": 2}
    sizes |= {"num_attention_heads": HEADS}
    towers = {"text_config": sizes, "vision_config": sizes | {"patch_size": 4, "image_size": 16}}
    (folder / "config.json").write_text(json.dumps({"model_type": "siglip", **towers}))
    (folder / "tokenizer_config.json").write_text('{"pad_token": "<pad>"}')
    tokenizer = Tokenizer(models.WordLevel({word: n for n, word in enumerate(WORDS)}, "<unk>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.post_processor = processors.TemplateProcessing("$A <eos>", None, [("<eos>", 1)])
    tokenizer.save(str(folder / "tokenizer.json"))
    return weights


class Plain:
    """One tower, for one image or text, straight from PyTorch's names."""

    def __init__(self, weights, tower):
        self.w = {
            key.removeprefix(f"{tower}_model."): value
            for key, value in weights.items()
            if key.startswith(tower)
        }

    def linear(self, name, x):
        return x @ self.w[f"{name}.weight"].reshape(-1, x.shape[-1]).T + self.w[f"{name}.bias"]

    def norm(self, name, x):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-6)
        return x * self.w[f"{name}.weight"] + self.w[f"{name}.bias"]

    def perceptron(self, name, x):
        x = self.linear(f"{name}.fc1", x)
        x = x / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (x + 0.044715 * x**3)))
        return self.linear(f"{name}.fc2", x)

    def attend(self, *inputs):
        heads = zip(*(np.split(x, HEADS, 1) for x in inputs), strict=True)
        return np.hstack([softmax(q @ k.T / np.sqrt(q.shape[1]), 1) @ v for q, k, v in heads])

    def encode(self, x):
        x = x + self.w["embeddings.position_embedding.weight"]
        for layer in ("encoder.layers.0", "encoder.layers.1"):
            normed = self.norm(f"{layer}.layer_norm1", x)
            mixed = self.attend(
                *(self.linear(f"{layer}.self_attn.{n}_proj", normed) for n in "qkv")
            )
            x = x + self.linear(f"{layer}.self_attn.out_proj", mixed)
            x = x + self.perceptron(f"{layer}.mlp", self.norm(f"{layer}.layer_norm2", x))
        return x

    def image(self, pixels):
        patches = (2 * pixels - 1).reshape(4, 4, 4, 4, 3).transpose(0, 2, 4, 1, 3).reshape(16, -1)
        x = self.norm(
            "post_layernorm", self.encode(self.linear("embeddings.patch_embedding", patches))
        )
        matrices, biases = (
            np.split(self.w[f"head.attention.in_proj_{n}"], 3) for n in ("weight", "bias")
        )
        inputs = zip((self.w["head.probe"][0], x, x), matrices, biases, strict=True)
        x = self.linear(
            "head.attention.out_proj", self.attend(*(x @ m.T + b for x, m, b in inputs))
        )
        return (x + self.perceptron("head.mlp", self.norm("head.layernorm", x)))[0]

    def text(self, words):
        ids = [*map(WORDS.index, words), 1, *[0] * LENGTH][:LENGTH]
        x = self.encode(self.w["embeddings.token_embedding.weight"][ids])
        return self.linear("head", self.norm("final_layer_norm", x)[-1])
