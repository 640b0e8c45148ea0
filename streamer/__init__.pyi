from .client.lookups import Client as Client
from .errors import NotPublishedError as NotPublishedError
from .errors import ServiceError as ServiceError
from .schema import CrowdOutlook as CrowdOutlook
from .schema import Outlook as Outlook
from .schema import Status as Status
from .schema import Summary as Summary
from .schema import UserForecast as UserForecast
