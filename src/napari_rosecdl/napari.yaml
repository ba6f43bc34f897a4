name: napari-rosecdl
display_name: RoseCDL
