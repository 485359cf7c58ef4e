# conda env create -f environment.yml && conda activate ldv
name: ldv
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - filelock>=3.15
  - h5netcdf>=1.4
  - h5py>=3.11
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - nbval>=0.11
  - nptdms>=1.9
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - pillow>=10
  - psutil>=5.9.4
  - python-calamine>=0.3
  - scipy>=1.14
  - sympy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.9.1
  - pip
  - pip:
      - soundfile>=0.12  # conda names it pysoundfile
      - typst>=0.14  # the Python binding; conda's package of this name is the command
      - -e .[test]
