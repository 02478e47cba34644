"""Set a posterior's mean and variance side by side in ParaView.

    pvpython scripts/paraview_view.py DIR [--field NAME] [--picture FILE.png] [--list]

Writes a picture, and DIR/view.pvsm, which `paraview DIR/view.pvsm` opens. It needs only ParaView.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

from paraview import simple

DARK = [0.1, 0.15, 0.2]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of a run")
    parser.add_argument("--field", help="such as conductivity or displacement (default: the first)")
    parser.add_argument("--picture", type=Path, help="default: DIR/view.png")
    parser.add_argument("--list", action="store_true", help="only list what each file holds")
    options = parser.parse_args()
    folder = options.folder.resolve()
    if options.list:
        return list_files(folder)
    files = [folder / name for name in ("posterior.pvd", "posterior.vtu")]
    if not files[1].exists():
        parser.error(f"{files[1]} does not exist; give the --out folder of a run on a mesh")
    find_a_screen()
    source = open_file(files[0] if files[0].exists() else files[1])
    known = fields_of(source)
    field = options.field or next(iter(known), None)
    if field not in known:
        parser.error(f"there is no field {field}; the results have: {', '.join(known)}")
    layout = side_by_side(source, known[field], field, folder / "sensors.vtu")
    picture = options.picture or folder / "view.png"
    simple.SaveScreenshot(str(picture), layout)
    simple.SaveState(str(folder / "view.pvsm"))
    print(f"Wrote {picture} and {folder / 'view.pvsm'}")


def open_file(path):
    source = simple.OpenDataFile(str(path))
    simple.RenameSource(path.name, source)
    source.UpdatePipeline()
    return source


def list_files(folder):
    for path in sorted([*folder.glob("*.vtu"), *folder.glob("*.pvd")]):
        source = open_file(path)
        for time in list(source.TimestepValues) or [0.0]:
            source.UpdatePipeline(time)
            info = source.GetDataInformation()
            sizes = f"{info.GetNumberOfPoints()} points, {info.GetNumberOfCells()} cells"
            print(f"{path.name} at {time:g}: {sizes}")
        for array in [*source.PointData, *source.CellData]:
            low, high = array.GetRange(-1 if array.GetNumberOfComponents() > 1 else 0)
            print(f"  {array.Name}: {low:.6g} to {high:.6g}")


def fields_of(source):
    """{NAME: "POINTS" or "CELLS"} for each pair NAME_mean, NAME_variance; unknowns first."""
    found = {}
    for place, data in (("CELLS", source.CellData), ("POINTS", source.PointData)):
        names = data.keys()
        for stem in (name[: -len("_mean")] for name in names if name.endswith("_mean")):
            if f"{stem}_variance" in names and not stem.endswith("_prior"):
                found[stem] = place
    return dict(sorted(found.items(), key=lambda item: f"{item[0]}_q05" not in names))


def find_a_screen():
    """Most Linux builds of ParaView abort without one, so start again under Xvfb."""
    headless = sys.platform == "linux" and not os.environ.get("DISPLAY")
    if headless and shutil.which("xvfb-run"):
        pvpython = str(Path("/proc/self/exe").resolve())
        # Xvfb would reset, and refuse connections, each time ParaView closes a trial window.
        server = "--server-args=-screen 0 1600x1024x24 -noreset -nolisten tcp"
        os.execvp("xvfb-run", ["xvfb-run", "--auto-servernum", server, pvpython, *sys.argv])


def side_by_side(source, place, field, sensor_file):
    layout = simple.CreateLayout("Mean and variance")
    layout.SplitHorizontal(0, 0.5)
    bounds = source.GetDataInformation().GetBounds()
    sensors = beads(open_file(sensor_file), bounds) if sensor_file.exists() else None
    time = (list(source.TimestepValues) or [0.0])[-1]
    simple.GetAnimationScene().UpdateAnimationUsingDataTimeSteps()
    simple.GetAnimationScene().AnimationTime = time
    views = []
    for cell, kind, preset in ((1, "mean", "Viridis"), (2, "variance", "Inferno")):
        view = simple.CreateRenderView(Background=[1, 1, 1], UseColorPaletteForBackground=0)
        view.ViewTime = time
        layout.AssignView(cell, view)
        show_array(source, view, (place, f"{field}_{kind}"), preset)
        if sensors is not None:
            dots = simple.Show(sensors, view, DiffuseColor=[0.75, 0.75, 0.75])
            dots.ColorArrayName = ["POINTS", ""]
        views.append(view)
    layout.SetSize(1400, 640)
    for view in views:
        aim_camera(view, bounds)
    simple.AddCameraLink(*views, "Both views")
    return layout


def beads(points, bounds):
    """Spheres, since bare points in the plane of a mesh are drawn on either side of it."""
    size = max(bounds[axis + 1] - bounds[axis] for axis in (0, 2, 4))
    crowded = points.GetDataInformation().GetNumberOfPoints() > 2000
    glyph = simple.Glyph(points, registrationName="sensors", GlyphType="Sphere")
    glyph.ScaleArray = ["POINTS", "No scale array"]
    glyph.OrientationArray = ["POINTS", "No orientation array"]
    glyph.GlyphMode, glyph.ScaleFactor = "All Points", size / (300 if crowded else 50)
    return glyph


def show_array(source, view, array, preset):
    display = simple.Show(source, view, Ambient=0.5, Diffuse=0.5)
    simple.ColorBy(display, array)
    colours = simple.GetColorTransferFunction(array[1])
    # ParaView 6 dropped the suffix from these names.
    known = simple.servermanager.vtkSMTransferFunctionPresets.GetInstance().HasPreset(preset)
    colours.ApplyPreset(preset if known else f"{preset} (matplotlib)", True)
    colours.NanColor = [0.85, 0.85, 0.85]
    display.RescaleTransferFunctionToDataRange(False, True)
    low, high = colours.RGBPoints[0], colours.RGBPoints[-4]
    if high > 10 * low > high * 1e-4:
        colours.MapControlPointsToLogSpace()
        colours.UseLogScale = 1
    display.SetScalarBarVisibility(view, True)
    bar = simple.GetScalarBar(colours, view)
    bar.TitleColor = bar.LabelColor = DARK
    bar.TitleFontSize = bar.LabelFontSize = 18
    bar.AutoOrient, bar.Orientation, bar.WindowLocation = 0, "Horizontal", "Lower Center"
    bar.ScalarBarLength, bar.AddRangeLabels = 0.7, 0


def aim_camera(view, bounds):
    is_plane = bounds[4] == bounds[5]
    view.OrientationAxesVisibility = int(not is_plane)
    view.OrientationAxesLabelColor = DARK
    view.InteractionMode = "2D" if is_plane else "3D"
    view.CameraParallelProjection = 1
    simple.Render(view)
    view.CameraFocalPoint = [0, 0, 0]
    view.CameraPosition = [0, 0, 1] if is_plane else [0.55, -0.72, 0.45]
    view.CameraViewUp = [0, 1, 0] if is_plane else [0, 0, 1]
    view.ResetCamera()
    view.CameraParallelScale *= 1.05


if __name__ == "__main__":
    main()
