"""The trained peer: a CNN of five layers with affine jitter, on one thread.

It runs in an environment of its own, with PyTorch. The argument is an archive of `train`, `codes`
and `test`, light on black. It prints its guesses, and the seconds of training and of testing.
"""

import json
import sys
import time

import numpy as np
import torch
from torch import nn
from torch.nn import functional

EPOCHS, BATCH, LEAST_STEPS, MOST_STEPS = 60, 64, 300, 1500
WIDTHS = (24, 48, 48, 96, 96)


def network(classes: int) -> nn.Module:
    layers: list[nn.Module] = []
    for k, (before, after) in enumerate(zip((1, *WIDTHS), WIDTHS, strict=False)):
        layers += [nn.Conv2d(before, after, 3, padding=1), nn.BatchNorm2d(after), nn.ReLU()]
        layers += [nn.MaxPool2d(2)] * (k in (0, 2))
    head = [nn.AdaptiveAvgPool2d(3), nn.Flatten(), nn.Dropout(), nn.Linear(9 * WIDTHS[-1], classes)]
    return nn.Sequential(*layers, *head).to(memory_format=torch.channels_last)


def jittered(images: torch.Tensor) -> torch.Tensor:
    matrices = torch.eye(2, 3) + torch.randn(len(images), 2, 3) * torch.tensor([0.11, 0.11, 0.08])
    grid = functional.affine_grid(matrices, images.shape, align_corners=False)
    return functional.grid_sample(images, grid, align_corners=False)


def trained(images: torch.Tensor, codes: torch.Tensor) -> nn.Module:
    model = network(int(codes.max()) + 1)
    steps = int(np.clip(EPOCHS * len(images) / BATCH, LEAST_STEPS, MOST_STEPS))
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps)
    for _ in range(steps):
        batch = torch.randint(len(images), (BATCH,))
        logits = model(jittered(images[batch]))
        optimiser.zero_grad()
        functional.cross_entropy(logits, codes[batch], label_smoothing=0.1).backward()
        optimiser.step()
        schedule.step()
    return model.eval()


torch.set_num_threads(1)
torch.manual_seed(0)
arrays = np.load(sys.argv[1])
train, test = (torch.tensor(arrays[name])[:, None] / 255 for name in ("train", "test"))
start = time.process_time()
fitted = trained(train, torch.tensor(arrays["codes"]))
middle = time.process_time()
with torch.no_grad():
    guesses = torch.cat([fitted(part).argmax(1) for part in test.split(BATCH)])
print(json.dumps([guesses.tolist(), middle - start, time.process_time() - middle]))
