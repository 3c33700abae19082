# Made by tools/generate.py from lisa_stages/settings; change that, then run `make generated`.
$schema: https://json-schema.org/draft/2020-12/schema
additionalProperties: false
description: 'A pipeline run: where its images are, how it stores them, and their
  default settings.'
properties:
  method:
    default: robust
    description: The grey-level method, or LISA as He & Kang print it.
    enum:
    - robust
    - published
    stage: preprocess
    title: Method
    type: string
  polarity:
    default: auto
    description: Whether particles are brighter or darker than their surroundings.
      `auto` takes dark only where that is clearly better, and never with the published
      method.
    enum:
    - auto
    - bright
    - dark
    stage: preprocess
    title: Polarity
    type: string
  frame:
    anyOf:
    - minimum: 0
      type: integer
    - type: 'null'
    default: null
    description: The frame of a stack, from 0.
    stage: preprocess
    title: Frame
  sum_frames:
    default: false
    description: Sum a stack's frames into one sample, unless `frame` picks one.
    stage: preprocess
    title: Sum Frames
    type: boolean
  align_frames:
    default: true
    description: Undo the drift between a stack's frames before summing them.
    stage: preprocess
    title: Align Frames
    type: boolean
  dataset:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: The image to use in a file of several.
    stage: preprocess
    title: Dataset
  crop:
    anyOf:
    - maxItems: 4
      minItems: 4
      prefixItems:
      - type: integer
      - type: integer
      - type: integer
      - type: integer
      type: array
    - type: 'null'
    default: null
    description: The part to use, as left,top,width,height in pixels.
    stage: preprocess
    title: Crop
  mask:
    anyOf:
    - type: string
    - {}
    - type: 'null'
    default: null
    description: An image file of the same size, non-zero where pixels are to be used.
    stage: preprocess
    title: Mask
  pixel_size:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: A pixel's size, such as '0.02 nm' or '0.2 x 0.25 Å'. Overrides the
      file's.
    stage: preprocess
    title: Pixel Size
  cell:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: 'A rough cell to try and to prefer, good to about 5%: ''14 px'',
      ''0.39 nm'' or ''27.5 x 54 px, 80 deg''. It is used only where the image bears
      it out.'
    method: robust
    stage: correction
    title: Cell
  lattices:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: 'The crystals to fit, and no others, good to 2% and with ; between
      them: b1x,b1y,b2x,b2y in pixels, ''peaks 0.08,0,0,0.05'' in cycles a pixel,
      or ''0.39 x 0.55 nm, 90 deg''.'
    stage: preprocess
    title: Lattices
  sites:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: The number of layers in every crystal, or their places, as '(0, 0)
      (1/2, 1/2)'. With ; between them, those in each of `lattices`.
    stage: preprocess
    title: Sites
  like:
    anyOf:
    - type: string
    - additionalProperties: true
      type: object
    - type: 'null'
    default: null
    description: A sample whose crystals and sites this one has too.
    stage: preprocess
    title: Like
  max_rounds:
    default: 8
    description: The most rounds that a sample gets.
    minimum: 1
    stage: subtraction
    title: Max Rounds
    type: integer
  phases:
    anyOf:
    - items:
        type: string
      type: array
    - type: 'null'
    default: null
    description: CIF files, or folders of them, from which to name each crystal's
      phase.
    stage: phases
    title: Phases
  match_by:
    default: auto
    description: Match phases by their columns too where that holds, or by lengths
      alone.
    enum:
    - auto
    - lengths
    stage: phases
    title: Match By
    type: string
  standard:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: The phase and axis that the image is known to show, such as 'SrTiO3
      [001]'. It gives the pixel size, and the scan's stretch and shear.
    stage: phases
    title: Standard
  calibrate_from:
    anyOf:
    - type: string
    - additionalProperties: true
      type: object
    - type: 'null'
    default: null
    description: A sample with a `standard`, whose correction this one takes.
    stage: phases
    title: Calibrate From
  moire_of:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: 'The atoms'' cell, where only their moiré is resolved: ''0.246 nm'',
      ''0.246 nm on 0.2504 nm'' or ''0.315 nm, poisson 0.25''.'
    stage: analysis
    title: Moire Of
  strain_reference:
    anyOf:
    - type: string
    - type: 'null'
    default: null
    description: 'What the report measures strain from: a cell such as ''0.3905 nm'',
      ''crystal 0'', ''bulk'', or left,top,width,height in pixels. By default, each
      crystal''s mean lattice.'
    stage: pages
    title: Strain Reference
  particle_sigma:
    default: 1.35
    description: 'Published method: σ of the Gaussian particles, in pixels.'
    exclusiveMinimum: 0
    method: published
    stage: preprocess
    title: Particle Sigma
    type: number
  components:
    default: 6
    description: 'Published method: J, the spectrum''s components above the threshold.'
    method: published
    minimum: 2
    stage: peaks
    title: Components
    type: integer
  gamma:
    default: 10.0
    description: 'Published method: γ, over-fit''s weight.'
    method: published
    minimum: 0
    stage: candidates
    title: Gamma
    type: number
  epsilon:
    default: 1.0e-08
    description: 'Published method: ε in the energy.'
    exclusiveMinimum: 0
    method: published
    stage: candidates
    title: Epsilon
    type: number
  corrections:
    default: 10
    description: 'Published method: K, correction steps.'
    method: published
    minimum: 0
    stage: correction
    title: Corrections
    type: integer
  stop_mean:
    default: 0.01
    description: 'Published method: stop below this mean residual.'
    method: published
    minimum: 0
    stage: subtraction
    title: Stop Mean
    type: number
  inputs:
    default: []
    description: Image files, and folders to search for them.
    items:
      format: path
      type: string
    title: Inputs
    type: array
  samples:
    anyOf:
    - format: path
      type: string
    - type: 'null'
    default: null
    description: A sample sheet, as TSV or CSV.
    title: Samples
  out:
    default: results
    description: The folder for results.
    format: path
    title: Out
    type: string
  store:
    default: hdf5
    description: The format of stages' outputs.
    enum:
    - hdf5
    - zarr
    title: Store
    type: string
  batch_size:
    anyOf:
    - minimum: 1
      type: integer
    - type: 'null'
    default: null
    description: The samples that a job takes. By default up to 100, or 1,000 in a
      very large run; fewer for large images, and spread over the cores.
    title: Batch Size
  keep:
    default: all
    description: Keep all stores whole, or drop their images, spectra and particles.
    enum:
    - all
    - small
    title: Keep
    type: string
  report:
    default: true
    description: Write the HTML report.
    title: Report
    type: boolean
title: RunSettings
type: object
