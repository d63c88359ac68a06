from ._document import text_of as text_of
from ._finding import find as find, namesakes as namesakes
from ._series import series_in as series_in
from ._sidecar import Sidecar as Sidecar
