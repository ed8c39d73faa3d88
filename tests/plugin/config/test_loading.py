import pytest

from connectors.errors import InputError
from plugin.config import load_settings


def load(tmp_path, text="", flags=None, **environment):
    (tmp_path / "config.yml").write_text(text)
    return load_settings(tmp_path / "config.yml", flags, environment)


def test_flags_win_over_variables_and_variables_over_the_file(tmp_path):
    settings = load(
        tmp_path,
        "listen: a:1\ntimezone: Asia/Tokyo\nprometheus: {url: file, timeout: 1m}",
        {"listen": "c:3", "prometheus.url": "flag", "timezone": None},
        FORESHOCK_LISTEN="b:2",
        FORESHOCK_TIMEZONE="Europe/Zurich",
    )
    assert (settings.listen, settings.timezone) == ("c:3", "Europe/Zurich")
    assert (settings.prometheus.url, settings.prometheus.timeout) == ("flag", 60)


@pytest.mark.parametrize("variable", ["", "_URL", "_URLS", "__URLS"])
@pytest.mark.parametrize("text", ["a:1, b:2", '["a:1", "b:2"]'])
def test_the_spellings_of_a_variable(tmp_path, variable, text):
    assert load(tmp_path, **{f"FORESHOCK_ALERTMANAGER{variable}": text}).alertmanager.urls == ("a:1", "b:2")


def test_a_misspelt_variable_is_reported_and_those_of_kubernetes_are_not(tmp_path, caplog):
    load(
        tmp_path,
        FORESHOCK_PORT="tcp://10.0.0.1:9797",
        FORESHOCK_SERVICE_HOST="10.0.0.1",
        FORESHOCK_DRYRUN="1",
    )
    assert caplog.messages == [
        "FORESHOCK_DRYRUN is not a setting and is ignored; did you mean FORESHOCK_DRY_RUN."
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prometheus: {ulr: x}", "prometheus.ulr is not a setting; did you mean prometheus.url"),
        ("incidents: {retention: soon}", "incidents.retention: 'soon' is not a duration"),
        ("listen: 9797", "listen: "),
        ("timezone: Mars/Base", "is not a time zone"),
        ("alerts: {matchers: ['severity']}", "is not a label matcher"),
        ("prometheus: {bearer_token: s3cret, username: me}", "a bearer token or a username, not both"),
        ("prometheus: {ca_file: /no/such/file}", "prometheus.ca_file: path does not point to a file"),
        ("prometheus: ftp://me:s3cret@host", "is not an HTTP URL"),
        ("prometheus: http://me:s3cret/x@host", "is not an HTTP URL"),
        ("alertmanager: http://me:s3cret,x@host", "is not an HTTP URL"),
        ("api: s3cret", "api: this is a section, so give its settings by name, such as api.token"),
        ("analysis: {lag: 0}", "analysis.lag: it must be greater than or equal to 1"),
        ("alertmanager: http://grafana/api/alertmanager/grafana", "send its webhook"),
        ("prometheus: {password: s3cret", "is not valid YAML"),
        ("a: &a [*a]", "once its aliases are unfolded"),
        ("- a", "must be one YAML mapping"),
    ],
)
def test_bad_settings_are_named_and_secrets_are_not(tmp_path, text, words):
    with pytest.raises(InputError) as raised:
        load(tmp_path, text)
    assert words in str(raised.value)
    assert "s3cret" not in str(raised.value)


def test_secrets_print_masked(tmp_path):
    text = "prometheus: {url: 'http://me:s3cret@host', headers: {X-Key: s3cret, X-Org: 007}}"
    settings = load(tmp_path, text, FORESHOCK_API_TOKEN="s3cret")
    endpoint = settings.prometheus.endpoint()
    assert "s3cret" not in f"{settings} {settings!r} {endpoint} {endpoint!r}"
    assert endpoint.headers == {"X-Key": "s3cret", "X-Org": "007"}
