name: napari-rosecdl
display_name: RoseCDL
categories: ["Annotation", "Image Processing"]
contributions:
  commands:
    - id: napari-rosecdl.panel
      title: Find rare patterns
      python_name: napari_rosecdl.gui.panel:Panel
    - id: napari-rosecdl.get_reader
      title: Open the files of telescopes and microscopes, arrays, signals, folders and saved reviews
      python_name: napari_rosecdl.gui.reader:get_reader
    - id: napari-rosecdl.letters
      title: Open a page of ROSE with a few Zs
      python_name: napari_rosecdl.gui.sample_data:letters
    - id: napari-rosecdl.lattice
      title: Open a crystal lattice with defects
      python_name: napari_rosecdl.gui.sample_data:lattice
    - id: napari-rosecdl.stars
      title: Open a star field with cosmic rays
      python_name: napari_rosecdl.gui.sample_data:stars
    - id: napari-rosecdl.night
      title: Open a frame with hits and a trail
      python_name: napari_rosecdl.gui.sample_data:night
    - id: napari-rosecdl.cells
      title: Open a field of nuclei with a few odd ones
      python_name: napari_rosecdl.gui.sample_data:cells
    - id: napari-rosecdl.heartbeats
      title: Open a signal with odd heartbeats
      python_name: napari_rosecdl.gui.sample_data:heartbeats
    - id: napari-rosecdl.hubble
      title: Open the Hubble deep field
      python_name: napari_rosecdl.gui.sample_data:hubble
  widgets:
    - command: napari-rosecdl.panel
      display_name: Find rare patterns
  readers:
    - command: napari-rosecdl.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.rosecdl", "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fit.gz", "*.fts.gz", "*.fits.fz", "*.fz", "*.jp2",
         "*.jpx", "*.jpf", "*.j2k", "*.j2c", "*.jpc", "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.hspy", "*.mat", "*.asdf",
         "*.czi", "*.nd2", "*.lif", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz",
         "*.gwy", "*.jpk", "*.jpk-qi-image", "*.sxm", "*.dm3", "*.dm4", "*.emd", "*.ser", "*.emi", "*.csv", "*.tsv",
         "*.hea", "*.edf", "*.bdf"]
  sample_data:
    - key: letters
      display_name: ROSE+Z
      command: napari-rosecdl.letters
    - key: lattice
      display_name: Crystal lattice with defects
      command: napari-rosecdl.lattice
    - key: stars
      display_name: Star field with cosmic rays
      command: napari-rosecdl.stars
    - key: night
      display_name: Frame with hits and a trail
      command: napari-rosecdl.night
    - key: cells
      display_name: Nuclei, a few of them odd
      command: napari-rosecdl.cells
    - key: heartbeats
      display_name: Heartbeats (a signal)
      command: napari-rosecdl.heartbeats
    - key: hubble
      display_name: Hubble deep field (a real image)
      command: napari-rosecdl.hubble
