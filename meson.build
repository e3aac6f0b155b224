project(
  'decfast',
  'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.4',
  # gnu11, since c11 turns off fused multiply-add.
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

python = import('python').find_installation(pure: false)

subdir('src')
install_subdir('decfast', install_dir: python.get_install_dir(), exclude_directories: [
  '__pycache__', '_cli/__pycache__', '_files/__pycache__', '_sweep/__pycache__', 'plot/__pycache__',
])
