"""Every figure. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.plots._comparison import plot_comparison
    from dofield.plots._demo import plot_demo
    from dofield.plots._les import plot_les
    from dofield.plots._planes import show_planes
    from dofield.plots._responses import plot_response
    from dofield.plots._study import plot_study
else:
    __getattr__ = on_demand(__name__, __file__)
