cc = meson.get_compiler('c')
common_args = ['-fno-math-errno'] + (get_option('checked') ? ['-DDECFAST_CHECKED'] : [])

# One source, compiled once for each instruction set. select.c chooses among them at import.
instruction_sets = {'portable': ['-DLANES=2']}
if host_machine.cpu_family() == 'x86_64'
  avx512 = ['-mavx512f', '-mavx512vl', '-mavx512dq', '-mfma']
  instruction_sets += {
    'avx2': ['-DLANES=4', '-mavx2', '-mfma'],
    'avx512': ['-DLANES=8'] + avx512,
    'avx512_narrow': ['-DLANES=4'] + avx512,  # to which avx512 hands rows of up to four entries
  }
endif
vector_kernels = []
foreach name, flags : instruction_sets
  vector_kernels += static_library(
    'vector_' + name, 'vector/kernels.c',
    c_args: common_args + flags + ['-DVARIANT=' + name],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach

cython_args = [
  '-I', meson.current_source_dir(),
  '-X', 'language_level=3,cdivision=True,auto_pickle=False,binding=False',
]
modules = [
  'analysis_jobs', 'centralized', 'cost', 'dense', 'finite', 'floor', 'forward', 'horizon', 'inner', 'job',
  'lapack', 'lbfgs', 'modes', 'monitor', 'newton', 'preconditioner', 'probes',
  'solver_jobs', 'stabilize', 'starts', 'static', 'steady', 'stein',
]
foreach name : modules
  python.extension_module(
    name,
    ['decfast/_kernels' / name + '.pyx'] + (name == 'dense' ? ['vector/select.c'] : []),
    cython_args: cython_args + ['--module-name', 'decfast._kernels.' + name],
    c_args: common_args + cc.get_supported_arguments('-Wno-unused-function'),
    include_directories: 'vector',
    link_with: name == 'dense' ? vector_kernels : [],
    dependencies: cc.find_library('m'),
    limited_api: '3.11',
    install: true,
    subdir: 'decfast/_kernels',
  )
endforeach
