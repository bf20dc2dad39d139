import re


def test_the_api_pages_load_only_local_files_under_the_security_policy(api, stack):
    page = api.get(f"{stack.url}/docs")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    files = re.findall(r'(?:src|href)="(?!data:)(.*?)"', page.text)
    assert len(files) == 3
    assert {api.get(stack.url + path).status_code for path in files} == {200}
    assert "/api/v1/ingest" in api.get(f"{stack.url}/openapi.json").json()["paths"]


def test_the_problem_schema_is_described_once(api, stack):
    answer = api.get(f"{stack.url}/openapi.json")
    assert answer.text.count('"title":"Problem"') == 1
    assert "detail" in answer.json()["components"]["schemas"]["Problem"]["required"]
    refused = answer.json()["paths"]["/api/v1/ingest"]["post"]["responses"]["4XX"]["content"]
    assert refused["application/problem+json"]["schema"] == {"$ref": "#/components/schemas/Problem"}


def test_every_kind_of_error_is_a_problem_document_that_names_its_cause(api):
    answers = {
        "Not Found": api.get("/nothing"),
        "limit": api.get("/patients", params={"limit": 10_001}),
        "cursor": api.get("/patients", params={"cursor": "made up"}),
        "name": api.post("/patients", json={"name": "nul\0"}),
        "JSON": api.post("/patients", content=b"{", headers={"Content-Type": "application/json"}),
        "8 MiB": api.post("/patients", json={"name": "x" * 2**23}),
    }
    for cause, answer in answers.items():
        assert answer.headers["content-type"] == "application/problem+json"
        assert answer.json()["status"] == answer.status_code in (404, 413, 422)
        assert cause in answer.json()["detail"]
