project(
  'decfast',
  'c',
  version: '0.1.0',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

python = import('python').find_installation(pure: false)

subdir('src')

caches = []
foreach folder : [
  '.', '_analysis', '_base', '_cli', '_control', '_export', '_files', '_network', '_problem', '_running',
  '_solution', '_solvers', '_sparse', '_sweep', '_tradeoff', '_transfer', 'plot',
]
  caches += folder == '.' ? '__pycache__' : folder / '__pycache__'
endforeach
install_subdir('decfast', install_dir: python.get_install_dir(), exclude_directories: caches)
