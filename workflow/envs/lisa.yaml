# Made by tools/generate.py from pyproject.toml; change that, then run `make generated`.
channels:
- conda-forge
- nodefaults
dependencies:
- python>=3.11
- pip
- pip:
  - h5netcdf>=1.6
  - h5py>=3.11
  - imagecodecs>=2024.9
  - jinja2>=3.1
  - matplotlib>=3.9
  - numcodecs>=0.14
  - numpy>=2.0
  - pandas>=2.2
  - pillow>=11
  - pydantic>=2.8
  - pyyaml>=6
  - rich>=13
  - scikit-image>=0.24
  - scipy>=1.14
  - tifffile>=2025.1
  - typer>=0.15
  - xarray>=2025.1
  - zarr>=3.0
  - gwyfile>=0.3
  - igor2>=0.5.12
  - mrcfile>=1.5
  - rosettasciio[hdf5]>=0.16
