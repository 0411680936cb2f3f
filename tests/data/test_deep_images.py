"""Scientific images, odd formats, and files that are not quite whole."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from ptn_jax.data.collection import Collection
from ptn_jax.data.images import raster
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import Rendering
from tests.labelled import assert_right, command, table
from tests.made_up import encoded, picture, put

SCENE = np.random.default_rng(0).integers(256, size=(32, 48, 3)).astype("u1")
FORMS = {
    "14 bits with an offset": lambda x: (6000 + 7 * x.astype(int)).astype("u2"),
    "12 bits": lambda x: (16 * x.astype(int)).astype("u2"),
    "signed": lambda x: (5 * x.astype(int) - 900).astype("i2"),
    "32 bits": lambda x: (10**6 + 999 * x.astype(int)).astype("u4"),
    "kelvins": lambda x: (270 + x / 8).astype("f4"),
    "decibels": lambda x: x / 12 - 25,
    "tiny": lambda x: (x * 1e-9).astype("f4"),
    "half floats": lambda x: (x / 255).astype("f2"),
}


def tiff(samples, **options):
    options.setdefault("photometric", "rgb" if 3 in samples.shape else "minisblack")
    tifffile.imwrite(stream := io.BytesIO(), samples, **options)
    return stream.getvalue()


def seen(*files, **choices):
    """As the encoder sees each, in a pile of them."""
    pile = Collection("pile", [""] * len(files), files.__getitem__)
    rendering = Rendering(**choices).surveying(pile, announce=lambda _: None)
    return [np.asarray(rendering.render(file).image).astype(int) for file in files]


def assert_shows(found, wanted, tolerance=12):
    assert abs(found - wanted).mean() < tolerance


@pytest.mark.parametrize("form", FORMS)
def test_every_sample_type_is_stretched(form):
    assert_shows(seen(tiff(FORMS[form](SCENE)))[0], SCENE)
    assert_shows(seen(tiff(FORMS[form](SCENE[..., 0])))[0], SCENE[..., :1])


@pytest.mark.parametrize(
    "write",
    [
        lambda x: tiff(np.moveaxis(x, 2, 0), planarconfig="separate"),
        lambda x: tiff(x, tile=(16, 16), compression="lzw"),
        lambda x: tiff(x, byteorder=">", bigtiff=True, compression="zlib", predictor=True),
        lambda x: tiff(np.dstack([x, x[::-1]]), planarconfig="contig"),
        lambda x: tiff(np.rot90(x), extratags=[(274, "H", 1, 6)]),
        imagecodecs.png_encode,
        imagecodecs.jpeg2k_encode,
        lambda x: b"P6\n# made here\n48 32\n65535\n" + x.astype(">u2").tobytes(),
    ],
)
def test_deep_colour_in_every_layout(write):
    assert_shows(seen(write(FORMS["14 bits with an offset"](SCENE)))[0], SCENE)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e9, -9999])
def test_a_stray_pixel_changes_nothing(fault):
    faulty = FORMS["kelvins"](SCENE)
    faulty[3, 3] = fault
    assert_shows(seen(tiff(faulty))[0], seen(tiff(FORMS["kelvins"](SCENE)))[0], 0.5)


def test_a_border_without_data_is_left_out_of_the_range():
    bordered = FORMS["14 bits with an offset"](SCENE)
    bordered[:, :12] = 65535
    found = seen(tiff(bordered, extratags=[(42113, "s", 0, "65535")]))[0]
    assert_shows(found[:, 12:], SCENE[:, 12:])


def test_the_range_is_the_piles_unless_a_flag_says_otherwise():
    dim, bright = (tiff(FORMS["kelvins"](SCENE // 4 + lift)) for lift in (0, 190))
    assert np.diff([own.mean() for own in seen(dim, bright)]) > 150
    assert abs(np.diff([own.mean() for own in seen(dim, bright, pixel_range="image")])) < 20
    assert_shows(seen(dim, pixel_range=(270, 270 + 255 / 8))[0], SCENE // 4, 0.5)


def test_images_whose_levels_drift_far_apart_each_get_their_own_range():
    for found in seen(*(tiff(SCENE.astype("u2") + 9000 * step) for step in range(1, 6))):
        assert_shows(found, SCENE)


def test_bands_are_chosen():
    content = tiff(np.dstack([0 * SCENE, SCENE[..., ::-1]]), planarconfig="contig")
    assert_shows(seen(content, bands=(6, 5, 4))[0], SCENE, 0.01)
    assert "--bands chooses" in Rendering().render(content).notes[0]
    with pytest.raises(BadImageError, match="it has 6 bands"):
        seen(content, bands=(7,))


def test_a_stack_is_pointed_out_and_a_pyramid_is_not():
    assert "first page" in Rendering().render(tiff(np.stack([SCENE] * 2))).notes[0]
    with tifffile.TiffWriter(stream := io.BytesIO()) as writer:
        writer.write(SCENE)
        writer.write(SCENE[::2, ::2], subfiletype=1)
    assert not Rendering().render(stream.getvalue()).notes


def test_white_ink_on_a_transparent_ground_stays_visible():
    ink = np.dstack([np.full_like(SCENE, 255), SCENE[..., 0]])
    assert_shows(seen(encoded(Image.fromarray(ink)))[0], SCENE[..., :1], 1)


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_without_its_last_bytes_is_read_with_a_note(progressive):
    whole = encoded(picture("red", 0, (256, 256)), "JPEG", progressive=progressive)
    assert not Rendering().render(whole + b"a video follows").notes
    for lost in (2, len(whole) // 50):
        assert "last bytes" in Rendering().render(whole[:-lost]).notes[0]
        assert_shows(*seen(whole[:-lost], whole), 5)


def test_what_cannot_be_used_says_why(monkeypatch):
    jpeg = encoded(picture("red", 0, (256, 256)), "JPEG")
    monkeypatch.setattr(raster, "MAX_DECODED_BYTES", 2**19)
    for content, reason in {
        jpeg[: len(jpeg) // 2]: "over a quarter",
        bytes(128) + b"DICM": "DICOM format",
        tiff(SCENE[..., 0].astype("c8")): "type that is not read",
        tiff(
            np.zeros((99, 99, 40), "f4"), planarconfig="contig", compression="zlib"
        ): "take more than",
        b"P6 90000 90000 65535\n": "million pixels",
    }.items():
        with pytest.raises(BadImageError, match=reason):
            seen(content)


def test_a_deep_pile_is_labelled_and_its_range_is_kept_for_new_images(ptn, home):
    levels = {"dim": 0, "bright": 170}
    for path in [*home.glob("examples/*/*"), *home.glob("pile/*/*")]:
        path.unlink()
    for name, level in levels.items():
        for seed in range(10):
            place = {0: f"examples/{name}/a.tif", 1: f"new_{name}/{name}.tif"}.get(
                seed, f"pile/{name}{seed}.tif"
            )
            put(home / place, tiff(FORMS["kelvins"](np.asarray(picture((40 + level,) * 3, seed)))))
    assert "float32 images are shown from 2" in ptn(*command())
    assert_right(table(), 16)
    for name in levels:
        ptn("predict", "--model=out", f"--images=new_{name}", "--out=new.csv")
        assert_right(table("new.csv"), 1)
    assert "embedded 18 new" in ptn(*command(), "--pixel_range=250,320")
    assert "--pixel_range takes" in ptn(*command(), "--pixel_range=9,1", fails=True)


def test_formats_are_told_by_content(ptn, home):
    names = {
        "a.avif": "AVIF",
        "b.ppm": "PPM",
        "c.jp2": "JPEG2000",
        "d": "JPEG",
        "e.jpg": "AVIF",
        "f.dat": "PNG",
    }
    for seed, (name, kind) in enumerate(names.items()):
        put(home / f"pile/red_{name}", encoded(picture("red", seed), kind))
    put(home / "pile/blue.png", Image.new("RGB", (9, 9), (40, 40, 200)))
    assert "blue.png: it is blank" in ptn(*command())
    assert_right(table(), 37)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_band_that_is_marked_as_alpha_is_transparency_only_if_it_looks_so(dtype):
    rng, top = np.random.default_rng(0), np.iinfo(dtype).max
    colours = rng.integers(0, top // 2, (16, 16, 3), dtype)

    def shown(*alpha):
        options = {"extrasamples": [2]} if alpha else {}
        tifffile.imwrite(
            file := io.BytesIO(), np.dstack([colours, *alpha]), photometric="rgb", **options
        )
        return np.asarray(Rendering(pixel_range=(0, top)).render(file.getvalue()).image)

    np.testing.assert_array_equal(shown(rng.integers(9, top, (16, 16), dtype)), shown())
    assert (shown(np.tri(16, dtype=dtype) * top)[0, 1:] == 255).all()


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}])
def test_bands_choose_among_a_microscopes_channels(options):
    stack = np.random.default_rng(0).integers(0, 256, (2, 4, 16, 16), "u1")
    axes = "ZCYX" if "imagej" in options else "CZYX"
    stored = stack if axes == "ZCYX" else stack.swapaxes(0, 1)
    tifffile.imwrite(
        file := io.BytesIO(), stored, photometric="minisblack", metadata={"axes": axes}, **options
    )
    rendered = Rendering(bands=(4, 1, 2)).render(file.getvalue())
    np.testing.assert_array_equal(rendered.image, np.dstack(stack[0, [3, 0, 1]]))
    assert not rendered.notes and "--bands" in Rendering().render(file.getvalue()).notes[0]
