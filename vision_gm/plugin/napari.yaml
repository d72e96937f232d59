name: vision-gm
display_name: vision-gm
contributions:
  commands:
    - id: vision-gm.register
      title: Register a pair
      python_name: vision_gm.plugin.register_widget:RegisterPair
    - id: vision-gm.warp
      title: Warp a layer
      python_name: vision_gm.plugin.warp_widget:WarpLayer
    - id: vision-gm.steady
      title: Stabilise a stack
      python_name: vision_gm.plugin.stabilise_widget:StabiliseStack
    - id: vision-gm.whole
      title: Open two views of a retina
      python_name: vision_gm.plugin.samples:load_whole_pair
    - id: vision-gm.part
      title: Open a retina and a part of it
      python_name: vision_gm.plugin.samples:load_partial_pair
    - id: vision-gm.resized
      title: Open a retina and a resized view
      python_name: vision_gm.plugin.samples:load_resized_pair
    - id: vision-gm.frames
      title: Open a shaky video
      python_name: vision_gm.plugin.samples:load_video
  widgets:
    - command: vision-gm.register
      display_name: Register a pair
    - command: vision-gm.warp
      display_name: Warp a layer
    - command: vision-gm.steady
      display_name: Stabilise a stack
  sample_data:
    - command: vision-gm.whole
      key: whole
      display_name: Two views of a retina
    - command: vision-gm.part
      key: part
      display_name: A retina and a part of it
    - command: vision-gm.resized
      key: resized
      display_name: A retina and a resized view
    - command: vision-gm.frames
      key: frames
      display_name: A shaky video
