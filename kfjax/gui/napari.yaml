name: kfjax
display_name: kfjax
categories: [Measurement, Annotation]
contributions:
  commands:
    - id: kfjax.panel
      title: Trace a fiber and see its forces
      python_name: kfjax.gui.panel:Panel
    - id: kfjax.read
      title: Open in kfjax
      python_name: kfjax.gui.plugin:reader_for
    - id: kfjax.sample
      title: A simulated needle pull
      python_name: kfjax.gui.plugin:sample
  widgets:
    - command: kfjax.panel
      display_name: Forces on a fiber
  readers:
    - command: kfjax.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.tf8", "*.btf", "*.ome", "*.stk", "*.lsm", "*.nd2", "*.czi", "*.lif",
         "*.zarr", "*.png", "*.roi", "*.zip", "*.csv", "*.tsv", "*.txt", "*.dat", "*.xy", "*.xls",
         "*.xlsx", "*.xlsm", "*.swc", "*.ndf", "*.snakes", "*.traces", "*.am", "*.geojson", "*.json"]
  sample_data:
    - command: kfjax.sample
      key: pull
      display_name: A simulated needle pull
