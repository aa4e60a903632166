# The same pins as requirements.txt, through pip. The conda solve of this file is untested.
name: syncqlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -r requirements.txt
      - -e .
