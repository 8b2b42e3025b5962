format: jb-book
root: index
parts:
  - caption: Start here
    chapters:
      - file: start/first-fit
      - file: start/verdicts
  - caption: The method
    chapters:
      - file: method/prior
      - file: method/elbo
      - file: method/algorithm
      - file: method/beyond
      - file: method/true-posterior
      - file: method/rivals
      - file: method/background
      - file: method/counts
      - file: method/within-groups
  - caption: What the paper proves
    chapters:
      - file: theory/guide
      - file: theory/contraction
      - file: theory/dimension
      - file: theory/lemmas
      - file: theory/breakdown
  - caption: Whether it applies
    chapters:
      - file: theory/constants
        sections:
          - file: theory/certificates
          - file: theory/tightness
      - file: theory/audit
  - caption: Results with fewer conditions
    chapters:
      - file: theory/any-design
      - file: theory/other-models
      - file: theory/certify
      - file: theory/random-designs
  - caption: What is best possible
    chapters:
      - file: theory/best-rate
      - file: theory/dials
      - file: theory/left-open
      - file: theory/your-method
      - file: theory/your-elbo
  - caption: The experiments
    chapters:
      - file: experiments/simulations
      - file: experiments/sensitivity
      - file: experiments/mice
      - file: experiments/rats
      - file: experiments/splice-sites
      - file: experiments/prediction
  - caption: How-to
    chapters:
      - file: howto/reading-a-fit
      - file: howto/which-model
      - file: howto/formulas
      - file: howto/adjusting
      - file: howto/awkward-data
      - file: howto/scikit-learn
      - file: howto/command-line
      - file: howto/saving
      - file: howto/run-a-study
  - caption: Reference
    chapters:
      - file: reference/api
      - file: reference/api-tools
      - file: reference/api-theory
      - file: reference/symbols
      - file: reference/r-package
      - file: reference/performance
      - file: reference/contributing
      - file: reference/bibliography
