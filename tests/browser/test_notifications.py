from playwright.sync_api import expect

from tests.browser.visitor import PHONE
from tests.receivers import mailbox, webhook


def test_an_admin_sets_up_mail_and_adds_tests_edits_and_removes_a_teams_contact(
    admin, api, clinician, shirt, team
):
    with mailbox() as box, webhook() as hook:
        page = admin.open("/admin/notifications")
        expect(page.locator("#warning")).to_contain_text("HEARTLOOM_PUBLIC_URL")
        admin.press("Set up mail")
        page.get_by_label("Host").fill("127.0.0.1")
        page.get_by_label("Security").select_option("none")
        page.get_by_label("Port").fill(str(box.port))
        page.get_by_label("Sender").fill("heartloom@example.org")
        admin.press("Save")
        expect(page.locator("#mail")).to_contain_text(f"127.0.0.1:{box.port}")

        card = page.locator(f'section[data-key="{team}"]')
        card.get_by_role("button", name="Add contact").click()
        page.get_by_label("Name").fill("Simulated charge nurse")
        page.get_by_label("Address").fill("nurse@example.org")
        admin.check_accessibility()
        admin.press("Save")
        expect(card).to_contain_text("Never tried")
        card.get_by_role("button", name="Test").click()
        expect(card).to_contain_text("Accepted")
        assert box.delivered_to == ["nurse@example.org"]

        hook.broken = True
        card.get_by_role("button", name="Edit").click()
        page.get_by_label("Address").fill(hook.url)
        admin.press("Save")
        expect(card).to_contain_text("Webhook")
        card.get_by_role("button", name="Test").click()
        expect(card).to_contain_text("The server answered 500")
        admin.check_accessibility()
        page.set_viewport_size(PHONE)
        assert card.locator(".scrolls").evaluate("it => it.scrollWidth <= it.clientWidth")

        contacts = clinician.open(f"/patients/{shirt.patient_id}/care").locator("#contacts")
        expect(contacts).to_contain_text("Whole team")
        expect(contacts.get_by_role("button")).to_have_count(0)

        card.get_by_role("button", name="Remove").click()
        admin.press("Remove")
        expect(card).to_contain_text("No contact")
        admin.press("Remove mail server")
        admin.press("Remove")
        expect(page.locator("#mail")).to_contain_text("No mail server")
