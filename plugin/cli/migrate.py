"""`foreshock migrate`"""

from contextlib import closing

from connectors.errors import InputError
from plugin.cli import common
from plugin.wording.counts import counted


def migrate(data: common.Data = None, config: common.Config = None) -> None:
    """Copy a data folder (SQLite) into PostgreSQL.

    Name the database in the setting database.url. The folder is not changed, and records that the database
    already has are kept.
    """
    settings = common.settings_from(config, {"data": data})
    if not settings.database.secret:
        raise InputError("Set database.url or database.url_file, for example as FORESHOCK_DATABASE_URL.")
    from plugin.store.shared import SharedStore
    from plugin.store.transfer import copy_folder

    with closing(SharedStore(settings.database.secret)) as target:
        transfer = copy_folder(settings.data, target)
    copied = transfer.copied
    common.result(
        f"Copied {counted(copied['incidents'], 'incident')}, {counted(copied['changes'], 'change')}, "
        f"{counted(copied['files'], 'model')} and {counted(copied['documents'], 'other record')} "
        f"from {settings.data} to {target.name}."
    )
    if transfer.already_there:
        common.result(f"Kept {counted(transfer.already_there, 'record')} that the database already had.")
    if transfer.folder_in_use:
        common.note(
            f"Foreshock is still running on {settings.data}. Whatever it stores from now on is not copied."
        )
