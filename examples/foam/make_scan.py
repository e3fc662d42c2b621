"""Writes foam.tif, a made-up scan: 24 slices of 32 × 32 pixels, with 0 in round pores and 255 in the metal."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

rng, shape = np.random.default_rng(3), (24, 32, 32)
voxels = np.moveaxis(np.indices(shape), 0, -1) + 0.5
solid = np.ones(shape, dtype=bool)
while solid.mean() > 0.6:
    solid &= np.linalg.norm(voxels - rng.random(3) * shape, axis=-1) > rng.uniform(3, 5)
# firecontact would drop loose crumbs too, with a warning that counts them.
pieces, _ = ndimage.label(solid)
solid = pieces == np.bincount(pieces[solid]).argmax()

first, *others = (Image.fromarray(255 * layer.astype(np.uint8)) for layer in solid)
first.save(Path(__file__).with_name("foam.tif"), save_all=True, append_images=others, compression="tiff_adobe_deflate")
