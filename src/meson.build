cc = meson.get_compiler('c')
# The kernels are in GNU C, which MSVC lacks, and on Windows GCC does not align the stack for AVX.
if host_machine.system() == 'windows' and cc.get_id() != 'clang'
  error('On Windows decfast needs Clang for MinGW, and found ' + cc.get_id() + '. See docs/platforms.md')
endif
libm = cc.find_library('m', required: false)  # on some systems it is part of the C library
# Nothing is fused unless the source says so, since a problem must get the same bits alone and in lockstep.
common_args = ['-fno-math-errno', '-ffp-contract=off'] + (get_option('checked') ? ['-DDECFAST_CHECKED'] : [])

# One source, compiled once for each instruction set. select.c chooses among them at import.
instruction_sets = {'portable': ['-DLANES=2', '-ffp-contract=fast']}
if host_machine.cpu_family() == 'x86_64'
  avx512 = ['-mavx512f', '-mavx512vl', '-mavx512dq', '-mfma']
  instruction_sets += {
    'avx2': ['-DLANES=4', '-mavx2', '-mfma'],
    'avx512': ['-DLANES=8'] + avx512,
    'avx512_narrow': ['-DLANES=4', '-DNARROW_ONLY'] + avx512,  # to which avx512 hands rows of up to four entries
  }
elif host_machine.cpu_family() == 'aarch64'
  instruction_sets += {'neon': ['-DLANES=2', '-DNEON']}
endif
# These checks would keep a tile's sums out of the registers, and make it 20 times slower. Addresses are still checked.
vector_args = get_option('b_sanitize').contains('address') ? [
  '-O2', '-fno-sanitize=alignment,bounds,null,object-size,pointer-overflow', '-fno-sanitize-address-use-after-scope',
] : []
vector_kernels = []
sparse_kernels = []
foreach name, flags : instruction_sets
  vector_kernels += static_library(
    'vector_' + name, 'vector/kernels.c',
    c_args: common_args + vector_args + flags + ['-DVARIANT=' + name],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
  if name != 'avx512_narrow'
    sparse_kernels += static_library(
      'sparse_' + name, 'vector/sparse_rows.c',
      c_args: common_args + vector_args + flags + ['-DVARIANT=' + name],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    )
  endif
endforeach

# The modules in each folder of decfast/_kernels. No two may share a name.
modules = {
  '': ['monitor'],
  'dense': ['algebra', 'complexes', 'doubled', 'francis', 'lapack', 'reductions', 'semidefinite'],
  'equations': [
    'audit', 'cayley', 'cost', 'diagonal', 'floor', 'hidden', 'horizon', 'inexact', 'limits', 'modes', 'precise',
    'preconditioner', 'recheck', 'single_precision', 'spectrum', 'steady', 'stein', 'trust', 'units',
  ],
  'optimizer': ['newton', 'objective', 'path', 'program', 'stabilize'],
  'terms': ['decay', 'hinf', 'penalty', 'quadratic', 'worst'],
  'frequency': [
    'channels', 'crossings', 'disk', 'excess', 'graph', 'loops', 'modal', 'peak', 'refined', 'response', 'scaling',
    'slopes', 'survey',
  ],
  'static': [
    'bound', 'centralized', 'descent', 'design', 'doubling', 'filters', 'policy', 'polish', 'projections', 'restarts',
    'riccati', 'solve', 'starts', 'valleys',
  ],
  'schedule': ['finite', 'forward', 'inner', 'ladder', 'lbfgs', 'planner'],
  'tuning': ['cascade', 'grid', 'lines', 'parseval', 'proof', 'tuner', 'tunings'],
  'network': ['adi', 'colours', 'elimination', 'metric'],
  'jobs': ['analysis', 'job', 'margins', 'pack', 'plain', 'probes', 'solvers', 'tuning'],
}
sources = []
foreach folder, names : modules
  foreach name : names
    sources += 'decfast/_kernels' / folder / name + '.pyx'
  endforeach
endforeach
# In a cross build, the Python that is built for may not run here, or only slowly.
build_python = meson.is_cross_build() ? find_program('python3', native: true) : python
declarations = run_command(
  build_python, '-c', 'import glob, sys; print(*glob.glob("**/*.pxd", root_dir=sys.argv[1], recursive=True))',
  meson.current_source_dir(), check: true,
).stdout().split()

# With fewer runs of the garbage collector, Cython is faster by a tenth.
cython = [
  build_python,
  '-c', 'import gc; gc.set_threshold(200000); from Cython.Compiler.Main import main; main(command_line=1)',
  '-3', '--fast-fail', '-I', meson.current_source_dir(),
  '-X', 'cdivision=True,auto_pickle=False,binding=False,emit_code_comments=False', '-o', '@OUTDIR@', '@INPUT@',
]
module_args = common_args + cc.get_supported_arguments('-Wno-unused-function')

# The solvers again, with a problem in each vector lane.
lockstep_sets = {'x86_64': ['avx2', 'avx512'], 'aarch64': ['neon']}.get(host_machine.cpu_family(), [])
if lockstep_sets != []
  pasted = custom_target(
    input: ['paste.py', 'decfast/_kernels/jobs/packs.pyx'],
    output: 'packs.pyx',
    depend_files: sources + declarations,
    command: [build_python, '@INPUT@', '@OUTPUT@'],
  )
  packs = custom_target('lockstep', input: pasted, output: 'packs.c', depend_files: declarations, command: cython)
  foreach name : lockstep_sets
    python.extension_module(
      'packs_' + name,
      packs,
      c_args: module_args + instruction_sets[name] + ['-DLOCKSTEP', '-DPyInit_packs=PyInit_packs_' + name],
      include_directories: 'vector',
      dependencies: libm,
      limited_api: '3.11',
      install: true,
      subdir: 'decfast/_kernels/jobs',
    )
  endforeach
endif

foreach folder, names : modules
  # One run for a folder, since Cython takes longer to start than to translate a module.
  inputs = []
  outputs = []
  foreach name : names
    inputs += 'decfast/_kernels' / folder / name + '.pyx'
    outputs += name + '.c'
  endforeach
  translated = custom_target(input: inputs, output: outputs, depend_files: declarations, command: cython)
  index = 0
  foreach name : names
    python.extension_module(
      name,
      [translated[index]] + (name == 'algebra' ? ['vector/select.c'] : []),
      c_args: module_args,
      include_directories: 'vector',
      link_with: (name == 'algebra' ? vector_kernels : []) + (folder == 'network' ? sparse_kernels : []),
      dependencies: libm,
      limited_api: '3.11',
      install: true,
      subdir: 'decfast/_kernels' / folder,
    )
    index += 1
  endforeach
endforeach
