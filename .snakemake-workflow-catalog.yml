usage:
  mandatory-flags:
    desc: Name the images, as files or folders or in a sample sheet.
    flags: --config inputs=FOLDER
  software-stack-deployment:
    conda: true
  report: true
