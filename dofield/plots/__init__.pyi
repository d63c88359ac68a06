from ._comparison import plot_comparison as plot_comparison
from ._demo import plot_demo as plot_demo
from ._les import plot_les as plot_les
from ._planes import show_planes as show_planes
from ._responses import plot_response as plot_response
from ._study import plot_study as plot_study
