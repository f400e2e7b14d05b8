# No languages here: without a compiler the port must still install.
project('pyport-optimize', version: '0.1.0', meson_version: '>=1.1')

py = import('python').find_installation(pure: false)
install_subdir('pyport', install_dir: py.get_install_dir(), exclude_directories: ['__pycache__'])

wanted = get_option('fortran')
if add_languages('c', 'fortran', required: wanted, native: false) and py.dependency(required: wanted).found()
  includes = run_command(
    py, '-c', 'import numpy, numpy.f2py as f2py; print(numpy.get_include()); print(f2py.get_include())',
    check: true,
  ).stdout().strip().splitlines()

  exact_arithmetic = [
    '-std=legacy',
    '-ffp-contract=off',    # a fused multiply-add rounds once where the port rounds twice
    '-fno-tree-vectorize',  # vector EXP differs from the scalar one in the last bit
    '-frecursive',          # no static locals, so that runs can nest and share a process
  ]
  # Without this, a shared library must call even its own one-loop routines by name.
  inlining = meson.get_compiler('fortran').get_supported_arguments('-fno-semantic-interposition')

  # The extensions sit beside the package, where a source checkout cannot shadow them.
  foreach program : ['rotax', 'fltsq']
    module = '_pyport_' + program
    wrappers = custom_target(
      input: 'legacy' / program + '.pyf',
      output: [module + 'module.c', module + '-f2pywrappers.f'],
      command: [py, '-m', 'numpy.f2py', '@INPUT@', '--build-dir', '@OUTDIR@'],
    )
    py.extension_module(
      module,
      wrappers, 'legacy' / program + '.f', includes[1] / 'fortranobject.c',
      # include_directories() refuses an absolute path into a venv inside the checkout.
      c_args: ['-I' + includes[0], '-I' + includes[1]],
      fortran_args: exact_arithmetic + inlining,
      install: true,
    )
  endforeach
endif
