name: napari-dwi
display_name: Diffusion MRI
visibility: public
categories: [IO, Image Processing, Measurement, Visualization]
contributions:
  commands:
    - id: napari-dwi.read
      title: Open a diffusion scan, an image, tracks or a workspace
      python_name: napari_dwi._widgets.files:get_reader
    - id: napari-dwi.write_volume
      title: Save as NIfTI or OME-Zarr
      python_name: napari_dwi._widgets.files:write_volume
    - id: napari-dwi.write_tracks
      title: Save streamlines
      python_name: napari_dwi._widgets.files:write_streamlines
    - id: napari-dwi.phantom
      title: Simulate a multi-shell head
      python_name: napari_dwi._widgets.files:phantom
    - id: napari-dwi.head
      title: Download and open a real head
      python_name: napari_dwi._widgets.files:head
    - id: napari-dwi.scan
      title: Diffusion scan
      python_name: napari_dwi._widgets.menu:Scan
    - id: napari-dwi.correct
      title: Correct motion, eddy currents and distortion
      python_name: napari_dwi._widgets.menu:Correct
    - id: napari-dwi.maps
      title: Diffusion maps
      python_name: napari_dwi._widgets.menu:Maps
    - id: napari-dwi.odf
      title: ODFs and fibres
      python_name: napari_dwi._widgets.menu:Odf
    - id: napari-dwi.texture
      title: Diffusion texture
      python_name: napari_dwi._widgets.menu:Texture
    - id: napari-dwi.tracks
      title: Fibre tracks
      python_name: napari_dwi._widgets.menu:Tracks
    - id: napari-dwi.measure
      title: Region tables, connectomes and registration
      python_name: napari_dwi._widgets.menu:Measure
  readers:
    - command: napari-dwi.read
      accepts_directories: true
      # The last three are the usual names of DICOM files that have no ending.
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.hdr", "*.img", "*.mif", "*.mif.gz", "*.mih", "*.nrrd", "*.nhdr",
         "*.par", "*.rec", "*.zarr", "*.tck", "*.trk", "*.trx", "*.dcm", "*.ima", "*.dwiws",
         "*.mgz", "*.mgh", "*.mgh.gz", "*.hdr.gz", "*.img.gz", "*.trk.gz", "*.vtk", "*.vtp", "*.tt", "*.tt.gz",
         "*.[0-9][0-9][0-9]*[0-9]", "[0-9]*[0-9]", "??[_0-9][0-9][0-9]*[0-9]"]
  writers:
    - command: napari-dwi.write_volume
      display_name: NIfTI or OME-Zarr
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .zarr]
    - command: napari-dwi.write_volume
      display_name: NIfTI or OME-Zarr
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii, .zarr]
    - command: napari-dwi.write_tracks
      display_name: Streamlines, or glyphs as NIfTI
      layer_types: [surface]
      filename_extensions: [.tck, .trk, .trx, .nii.gz, .nii, .zarr]
    - command: napari-dwi.write_tracks
      display_name: Streamlines
      layer_types: [shapes]
      filename_extensions: [.tck, .trk, .trx]
    - command: napari-dwi.write_tracks
      display_name: Streamlines, or directions as NIfTI
      layer_types: [vectors]
      filename_extensions: [.tck, .trk, .trx, .nii.gz, .nii]
  sample_data:
    - command: napari-dwi.phantom
      key: phantom
      display_name: Multi-shell head phantom
    - command: napari-dwi.head
      key: head
      display_name: Real head (28 MB download)
  widgets:
    - { command: napari-dwi.scan, display_name: Scan }
    - { command: napari-dwi.correct, display_name: Correct }
    - { command: napari-dwi.maps, display_name: Maps }
    - { command: napari-dwi.odf, display_name: ODF }
    - { command: napari-dwi.texture, display_name: Texture }
    - { command: napari-dwi.tracks, display_name: Tracks }
    - { command: napari-dwi.measure, display_name: Measure }
  menus:
    napari/layers/visualize:
      - command: napari-dwi.maps
      - command: napari-dwi.odf
      - command: napari-dwi.texture
    napari/layers/measure:
      - command: napari-dwi.scan
      - command: napari-dwi.tracks
      - command: napari-dwi.measure
