channels:
  - conda-forge
dependencies:
  - python >=3.11
  - pip
  - pip:
      - arch==9.0.0
      - exchange-calendars==4.13.4
      - fastexcel==0.21.0
      - jax==0.10.2
      - jinja2==3.1.6
      - matplotlib==3.11.2
      - numpy==2.4.6
      - pillow==13.0.0
      - polars==2.2.0
      - pydantic==2.14.4
      - pyyaml==6.0.5
      - scipy==1.17.1
      - snakemake==9.27.1
      - tqdm==4.70.2
